"""Control on cue: a cue asks for a movement, and the device completes it if the EEG shows the attempt."""
