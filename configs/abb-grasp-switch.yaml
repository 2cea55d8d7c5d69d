# An ABB arm that picks and places, with each action chosen by one imagined movement.
# Paths are relative to this file.
version: 1
# subject: P01   # or --subject P01. That person's recordings and models then live in subjects/P01/

stream:
  name: Neuroscan
  # The bridge sends no labels. This is the order of a NuAmps; the event channel follows by itself.
  labels: [HEOL, HEOR, FP1, FP2, VEOU, VEOL, F7, F3, FZ, F4, F8, FT7, FC3, FCZ, FC4, FT8, T3, C3, CZ, C4,
           T4, TP7, CP3, CPZ, CP4, TP8, A1, T5, P3, PZ, P4, T6, A2, O1, OZ, O2, FT9, FT10, PO1, PO2]
  # unit: 0.0298   # microvolts a count, if the stream does not say

classes: {fist: fist, rest: rest}   # class name: its marker. `rest` is the idle class
imagery: {fist: right}              # the hand that is imagined, unless a subject has a side of their own
trial: {start: 0.5, end: 3.5}       # the imagery period, in seconds after the marker
window: {length: 1.0, hop: 0.1}

decoder: auto
model: subject.bcid
intent: {false_per_minute: 2}

control:
  kind: ask      # the page highlights some actions, and the subject answers if theirs is among them
  answer: fist
  pause_s: 2.0   # between rounds: 1.5 s to see the highlights, then a cross
  menu: [retreat, advance, grasp, release]
actuators:
  - kind: abb
    host: 192.168.125.1   # the controller's service port. `bcid firmware` writes its RAPID module
    port: 5000
    speed_mm_s: 100
    positions_mm: [[350, -300, 120], [350, 0, 120], [350, 300, 120]]   # the tool, when it holds the object
    lift_mm: 200
    workspace_mm: {x: [300, 450], y: [-300, 300], z: [110, 400]}       # within the module's own box

calibration:
  wait_for_operator: true   # check the signal in the console, then press Start
  lead_in_s: 30             # plain rest
  other_rest:               # 30 s each, before the first run. The model learns to ignore them
    counting: {text: Count backwards in your head from 300 in steps of three}
    closed-eyes: {text: Close your eyes and keep them closed}
    looking-about: {text: Look about the room. Talk if you can}
    watching: {text: Watch the robot move. Do not imagine moving, show: abb}
  runs: 4
  trials_per_class: 10
  # The trials run at the pace of the rounds, which `trial` and control.pause_s set.
  instruction_s: 1.5        # the part of that pause in which the subject is told what to do
  cues:
    fist: {symbol: fist, colour: "#ff5a52", text: "Imagine squeezing your {side} hand"}
    rest: {symbol: wave, colour: "#62b0ff", text: Relax}

record: {directory: recordings}
console: {port: 8765}
subject_page: required   # the menu pauses while that page is not open. With a display of your own: unused
