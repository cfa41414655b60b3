"""The three planes as a node sees them: messages, framing and links. Nothing here knows an algorithm."""
