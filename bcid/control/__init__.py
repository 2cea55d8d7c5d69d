"""From probabilities to commands: intents, policies and the safety state machine. None of it does I/O."""
