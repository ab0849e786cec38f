"""What a user may tune in the natural scene's stage, and in the drift check."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class NaturalSettings:
    features: int = setting(
        600, "Largest number of image corners that are tracked for the drive's adjustment."
    )
    image_width_px: int = setting(
        1280, "Images are shrunk to about this width to track those corners."
    )
    scan_returns: int = setting(1600, "Number of returns of each scan that are kept for the map.")
    max_drive_s: float = setting(
        72.0, "Longest time that is adjusted. Of a longer drive, the parts that move most are used."
    )
    clip_s: float = setting(1.0, "Has no effect. It is accepted so that older files still load.")
    pause_s: float = setting(0.0, "Has no effect. It is accepted so that older files still load.")
    max_clips: int = setting(240, "Has no effect: use `natural.max_drive_s`.")
    search_deg: float = setting(
        5.0, "On still views, rotations within this angle of `--initial` are searched."
    )


@dataclass(frozen=True)
class CheckSettings:
    tolerance_deg: float = setting(0.15, "A rotation error below this never counts as `off`.")
    tolerance_m: float = setting(0.02, "A translation error below this never counts as `off`.")
    sure_deg: float = setting(0.15, "`holds` needs a 1σ of at most this on every angle.")
    sure_m: float = setting(0.05, "`holds` needs a 1σ of at most this on every translation axis.")
    board_tolerance_m: float = setting(
        0.008,
        "How much a saved calibration may add to the RMS distance of lidar points from a board.",
    )
    memory_s: float = setting(7.0, "The monitor judges this much of the latest driving.")
