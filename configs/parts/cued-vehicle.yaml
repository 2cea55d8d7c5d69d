# A vehicle behind an XBee radio. A cue asks for a movement, and the vehicle drives if the EEG shows the attempt.

control:
  kind: cued               # cues come from `bcid practice`, or from your own program during `bcid run`
  commands: {fist: forward}
  hold_s: 2
  false_triggers: 0.2      # the share of rest trials that would pass its threshold

practice: {trials_per_class: 30, rest_trials: 10}
