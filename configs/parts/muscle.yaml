# The preset `{preset}`, worked by a muscle: a clenched jaw, or any muscle under an EMG channel. This is no imagery.

classes: {tense: tense, rest: rest}   # class name: its marker. `rest` is the idle class
imagery:
trial: {start: 0.5, end: 2.5}         # the period that is scored, in seconds after the marker
decoder: muscle   # for an EMG channel whose name lacks "EMG", name it in stream.channels
model: muscle.bcid

calibration:
  wait_for_operator: true   # check the signal in the console, then press Start
  lead_in_s: 5
  other_rest:               # the model learns to ignore it
    talking: {text: "Talk, or count aloud, and look about the room", seconds: 20}
  break_s: 5
  runs: 1
  trials_per_class: 10
  instruction_s: 1.2        # what to do is shown, and gone again, before the marker
  cross_s: 0.5
  cue_s: 1.0
  imagery_s: 1.5
  rest_s: [0.5, 1.0]
  cues:
    tense: {symbol: circle, colour: "#ff5a52", text: Clench your jaw gently}   # or name your own muscle
    rest: {symbol: wave, colour: "#62b0ff", text: Relax}
