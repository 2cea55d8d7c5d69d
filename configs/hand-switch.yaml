# A bionic hand on a serial port. It closes when the subject imagines one movement, and opens at rest.
# Paths are relative to this file.
version: 1
# subject: P01   # or --subject P01. That person's recordings and models then live in subjects/P01/

stream:
  name: LSLOutletStreamName-EEG   # as `bcid streams` lists it

classes: {fist: fist, rest: rest}   # class name: its marker. `rest` is the idle class
imagery: {fist: right}              # the hand that is imagined, unless a subject has a side of their own
trial: {start: 0.5, end: 3.5}       # the imagery period, in seconds after the marker
window: {length: 1.0, hop: 0.1}

decoder: auto
model: subject.bcid
intent: {false_per_minute: 2}

control: {kind: hand, close: fist, open: rest}
actuators:
  - {kind: hand, port: /dev/ttyACM0}   # `bcid firmware` writes the sketch for the hand

calibration:
  wait_for_operator: true   # check the signal in the console, then press Start
  lead_in_s: 30             # plain rest
  other_rest:               # 30 s each, before the first run. The model learns to ignore them
    counting: {text: Count backwards in your head from 300 in steps of three}
    closed-eyes: {text: Close your eyes and keep them closed}
    looking-about: {text: Look about the room. Talk if you can}
    watching: {text: Watch the hand move. Do not imagine moving, show: hand}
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
