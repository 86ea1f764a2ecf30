"""Decides who is followed as a member, and from when: in matched sets, or after each event."""
