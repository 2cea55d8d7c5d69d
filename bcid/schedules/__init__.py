"""What a session shows the subject, and when: schedules, and the pure state machine that steps through them."""
