"""All that knows the formats of earlier releases. Today's files pass through unchanged."""
