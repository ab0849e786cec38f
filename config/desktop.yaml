# The defaults suit a desktop. docs/settings.md lists what can go here; `--config` takes it too.
/**:
  ros__parameters:
    live:
      overlay_hz: 10.0
