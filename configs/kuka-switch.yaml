# A simulated KUKA iiwa that runs one of twelve tasks, chosen with one imagined movement. It needs bcid's
# `kuka` extra.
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
  kind: ask      # the page highlights some tasks, and the subject answers if theirs is among them
  answer: fist
  pause_s: 2.0   # between rounds: 1.5 s to see the highlights, then a cross
  menu:
    Drink: [Fetch water, Fetch tea, Take the cup away]
    Eat: [Bring a spoonful, Bring a snack, Wipe my mouth]
    Room: [Open the door, Switch the light, Draw the curtain]
    Leisure: [Turn the page, Bring the phone, Wave]

actuators:
  - kind: kuka_sim
    robot: iiwa14
    home_deg: [0, 20, 0, -80, 0, 60, 0]
    tasks:   # seven joint angles in degrees for each waypoint. The arm returns home after the last
      Fetch water: [[35, 45, 0, -75, 0, 55, 0], [-10, 15, 0, -105, 0, 20, 0]]
      Fetch tea: [[55, 50, 0, -65, 0, 60, 20], [-10, 15, 0, -105, 0, 20, 0]]
      Take the cup away: [[-10, 15, 0, -105, 0, 20, 0], [-60, 50, 0, -70, 0, 55, 0]]
      Bring a spoonful: [[15, 55, 0, -85, 0, 35, 0], [15, 50, 0, -85, 0, 10, 45], [-5, 20, 0, -100, 0, -10, 45]]
      Bring a snack: [[-30, 55, 0, -80, 0, 40, 0], [-5, 20, 0, -100, 0, -10, 0]]
      Wipe my mouth: [[-5, 20, 0, -100, 0, -10, 0], [3, 20, 0, -100, 0, -10, 0], [-12, 20, 0, -100, 0, -10, 0]]
      Open the door: [[80, 40, 0, -55, 0, 0, 0], [80, 40, 0, -55, 0, 0, 60], [60, 15, 0, -95, 0, -20, 60]]
      Switch the light: [[-70, 10, 0, -50, 0, 25, 0], [-70, 22, 0, -38, 0, 28, 0]]
      Draw the curtain: [[-45, 20, 0, -35, 0, 30, 0], [-100, 20, 0, -35, 0, 30, 0]]
      Turn the page: [[-15, 50, 0, -75, 0, 50, 0], [0, 35, 0, -75, 0, 60, 40], [15, 50, 0, -75, 0, 50, 80]]
      Bring the phone: [[-45, 60, 0, -60, 0, 55, -30], [10, 10, 15, -100, 0, -15, 80]]
      Wave: [[0, 5, 0, -40, 0, 0, 0], [0, 5, 35, -40, 0, 20, 0], [0, 5, -35, -40, 0, 20, 0]]

calibration:
  wait_for_operator: true   # check the signal in the console, then press Start
  lead_in_s: 30             # plain rest
  other_rest:               # 30 s each, before the first run. The model learns to ignore them
    counting: {text: Count backwards in your head from 300 in steps of three}
    closed-eyes: {text: Close your eyes and keep them closed}
    looking-about: {text: Look about the room. Talk if you can}
    watching: {text: Watch the robot move. Do not imagine moving, show: kuka}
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
