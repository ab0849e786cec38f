"""Each method detects and associates, and hands its measurements on as factors."""
