# The preset `{preset}`, worked by closing the eyes between two tones. This is no imagery.

classes: {closed: closed, rest: rest}   # class name: its marker. `rest` is the idle class
imagery:
trial: {start: 1.0, end: 3.5}           # the period that is scored, in seconds after the first tone
decoder: alpha   # it reads the electrodes at the back of the head
model: eyes.bcid

calibration:
  wait_for_operator: true   # check the signal in the console, then press Start
  lead_in_s: 5
  other_rest:               # the thresholds allow for it
    looking-about: {text: Look about the room. Talk if you can, seconds: 15}
  break_s: 5
  runs: 1
  trials_per_class: 8
  # The trials run at the pace of the rounds, which `trial` and control.pause_s set.
  instruction_s: 1.5        # the part of that pause in which the subject is told what to do
  cues:
    closed: {symbol: circle, colour: "#ff5a52", text: Close your eyes until the second tone}
    rest: {symbol: wave, colour: "#62b0ff", text: Keep your eyes open}
