"""Every released module and name that has moved, and where it is now. Paths are below savor_ros."""

_WINDOW = (
    "bootstrap",
    "bundle",
    "keyframes",
    "leveller",
    "projection",
    "ranging",
    "resection",
    "slant",
    "step_noise",
    "sweep",
    "vertical",
)

# `module`, `module:name` or `module:Class.member`. A name is listed under the path that its module
# and class have today, and its successor is in the same module or class unless it names another.
MOVED = {
    **{f"core.window.{name}": f"_retired.window.{name}" for name in _WINDOW},
    "bags.survey": "bags.plan",
    "bags.plan:Survey": "ReplayPlan",
    "bags.plan:survey_bag": "plan_replay",
    "bags.replay:replay_survey": "_retired.signatures:replay_survey",
    "core.complaints": "_retired.complaints",
    "core.geometry:trued": "orthonormalised",
    "core.loops.overlap:Look": "ImageFeatures",
    "core.loops.places:scenery": "ground_points",
    "core.loops.pose_graph:History": "GlobalPoseGraph",
    "core.loops.pose_graph:GlobalPoseGraph.doubts_since": "drift_distances_since",
    "core.loops.pose_graph:Mark": "_retired.signatures:Mark",
    "core.loops.pose_graph:TrackPoint.doubt": "drift_distance",
    "core.loops.pose_graph:TrackPoint.guessed": "unmeasured",
    "core.mapping.view:View": "PosedCamera",
    "core.navigation.backend": "core.gtsam_backend",
    "core.navigation.fusion:Fusion.reckoner": "dead_reckoner",
    "core.navigation.graph:View": "VisualMeasurement",
    "core.navigation.history": "core.loops.pose_graph",
    "core.navigation.schedule:Sight": "VisualEstimate",
    "core.structure.association:View": "SonarView",
    "core.structure.mapper:Sightings": "WindowObservations",
    "core.tracking.median:middle": "upper_median",
    "core.tracking.middle": "core.tracking.median",
    "core.tracking.motion_model:Reckoner": "MotionModel",
    "core.tracking.motion_model:MotionModel.is_no_news": "is_uninformative",
    "core.tracking.pings:Wake": "RecentPoses",
    "core.tracking.reckoner": "core.tracking.motion_model",
}
