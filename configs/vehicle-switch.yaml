# A vehicle behind an XBee radio. It drives while the subject imagines one movement, and stops at rest.
# Paths are relative to this file.
version: 1
# subject: P01   # or --subject P01. That person's recordings and models then live in subjects/P01/

stream:
  name: LSLOutletStreamName-EEG   # as `bcid streams` lists it
  scope: machine                  # for an amplifier on another computer, add: peers: [its-host]
  # labels: [P7, P4, Cz]          # every channel in order, if the stream has only Ch1, Ch2, ...
  # channels: [C3, Cz, C4]        # the ones to decode. Default: the FC, C and CP rows
  # unit: uV                      # if the stream's own unit is wrong or missing

classes: {fist: fist, rest: rest}   # class name: its marker. `rest` is the idle class
imagery: {fist: right}              # the hand that is imagined, unless a subject has a side of their own
trial: {start: 0.5, end: 3.5}       # the imagery period, in seconds after the marker
window: {length: 1.0, hop: 0.1}

decoder: auto
model: subject.bcid
intent: {false_per_minute: 2}

control: {kind: vehicle, forward: fist, stop: rest}
actuators:
  - kind: xbee
    port: /dev/ttyUSB0
    address: "0013A20040A1B2C3"   # SH and SL of the vehicle's radio, whose DH and DL must name this one
    # payloads: {forward: "F", stop: "S"}   # for firmware of your own; it then needs its own timeout
  - {kind: lsl, name: bcid}       # publishes bcid-probabilities and bcid-commands

calibration:
  wait_for_operator: true   # check the signal in the console, then press Start
  lead_in_s: 30             # plain rest
  other_rest:               # 30 s each, before the first run. The model learns to ignore them
    counting: {text: Count backwards in your head from 300 in steps of three}
    closed-eyes: {text: Close your eyes and keep them closed}
    looking-about: {text: Look about the room. Talk if you can}
    watching: {text: Watch the vehicle move. Do not imagine moving, show: vehicle}
  runs: 4
  trials_per_class: 10
  instruction_s: 2.0        # what to do is shown, and gone again, before the marker
  cross_s: 1.5
  cue_s: 1.0                # from the marker, every class shows the same ring for cue_s + imagery_s
  imagery_s: 3.0
  rest_s: [2.0, 2.5]
  cues:
    fist: {symbol: fist, colour: "#ff5a52", text: "Imagine squeezing your {side} hand"}
    rest: {symbol: wave, colour: "#62b0ff", text: Relax}

record: {directory: recordings}
console: {port: 8765}
