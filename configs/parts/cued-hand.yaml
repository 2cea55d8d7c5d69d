# A bionic hand on a serial port. A cue asks for a movement, and the hand completes it if the EEG shows the attempt.

control:
  kind: cued               # cues come from `bcid practice`, or from your own program during `bcid run`
  commands: {fist: close}
  release: open
  hold_s: 2
  false_triggers: 0.2      # the share of rest trials that would pass its threshold

practice: {trials_per_class: 30, rest_trials: 10}
