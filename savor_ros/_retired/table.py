"""Every released module and name that has moved, and where it is now. Paths are below savor_ros."""

# Modules that have kept their names, under their old and their new package.
_IN_NEW_PACKAGES = {
    ("bags", "ashore.bags"): """
        compression mcap_storage reader recorded_tf ros1_storage sqlite_storage storage timeline
        tracks types writer
    """,
    ("bags", "ashore.replay"): "background discovery feed inspection landmarks replay stopwatch",
    ("core", "onboard.odometry"): "methods odometer",
    ("core", "onboard.sensors"): "denoiser echoes enhance health preprocessor rectifier",
    ("core.altimeter", "papers.altimeter"): "attitudes bed estimator linear",
    ("core.fls", "papers.fls"): "arcs estimator rescaler",
    ("core.loops", "onboard.navigation.loops"): "detector overlap places",
    ("core.mapping", "onboard.mapping"): """
        coverage depth ground lighting mapper overview painter raster view
    """,
    ("core.navigation", "core"): "geodesy series",
    ("core.navigation", "onboard.navigation"): "handover navigator schedule",
    ("core.navigation", "papers.dvl"): """
        alignment biases dead_reckoning factors findings fusion gnss graph soundings vision
    """,
    ("core.pipe", "ashore.findings"): "lines profile",
    ("core.pipe", "onboard.pipe"): "cylinder sections",
    ("core.structure", "papers.structure"): """
        association bundle chart elevation mapper problem reconstruct
    """,
    ("core.tracking", "onboard.tracking"): "corners descriptors flow image_motion patches",
    ("core.window", "_retired.window"): """
        bootstrap bundle keyframes leveller projection ranging resection slant step_noise sweep
        vertical
    """,
    ("files", "ashore.importing"): "fixes observations route tum",
    ("files", "onboard.configuration"): """
        calibration parameter_reference parameters text yaml_file
    """,
    ("messages", "onboard.ros.messages"): "draft outgoing own",
    ("messages", "onboard.sensors.messages"): """
        calibration clouds header images incoming motion pings poses roles scans
    """,
    ("nodes", "onboard.ros"): """
        bag_player camera_preprocessor cloud_accumulator mbes_denoiser navigation sonar_structure
        sonar_visual_odometry
    """,
    ("nodes", "onboard.ros.launching"): "process roster",
    ("nodes", "onboard.ros.runtime"): """
        base checkpoint faults feed intake mounts parameters qos rig_watch roll_call
    """,
    ("nodes", "onboard.ros.topics"): "clouds estimates fault_log frames",
    ("products", "ashore.deliverables"): """
        blocks export finish georeference gis placing ply squares tables
    """,
    ("products", "ashore.report"): "figures preview report structure_plot summary",
    ("products", "onboard.mapping"): "mesh recorder",
    ("products", "store"): "dive refinement writer",
    ("standalone", "onboard.ros.standalone"): "domain interfaces supervisor",
}
_OTHER_MODULES = {
    "bags.patch_test": "ashore.calibration.patch_test",
    "bags.survey": "ashore.replay.plan",
    "core.altimeter.probation": "papers.altimeter.candidates",
    "core.altimeter.suspicion": "papers.altimeter.candidates",
    "core.complaints": "_retired.complaints",
    "core.consistency": "ashore.evaluation.consistency",
    "core.evaluation": "ashore.evaluation.accuracy",
    "core.fls.ratio": "papers.fls.rescaler",
    "core.limits": "core.errors",
    "core.log_distance": "core.trajectory",
    "core.loops.pose_graph": "_retired.pose_graph",
    "core.mapping.increment": "store.increment",
    "core.mapping.outliers": "onboard.mapping.filters",
    "core.mapping.voxels": "onboard.mapping.filters",
    "core.navigation.attitude": "core.imu",
    "core.navigation.backend": "papers.dvl.gtsam_backend",
    "core.navigation.heading": "core.geometry",
    "core.navigation.history": "_retired.pose_graph",
    "core.overlay": "onboard.ros.displays.overlay",
    "core.pacer": "onboard.sensors.preprocessor",
    "core.paper.band": "papers.savor.steps",
    "core.paper.estimator": "papers.savor.estimator",
    "core.paper.filters": "papers.savor.steps",
    "core.paper.motion": "papers.savor.steps",
    "core.runs": "core.arrays",
    "core.tracking.middle": "core.arrays",
    "core.tracking.pings": "onboard.odometry.pings",
    "core.tracking.reckoner": "onboard.odometry.motion_model",
    "core.window.estimator": "onboard.odometry.window.estimator",
    "files.atomic": "store.atomic",
    "files.showing": "ashore.showing",
    "nodes.launching": "onboard.ros.launching.description",
    "nodes.live_mesh": "onboard.ros.displays.live_mesh",
    "products.error_plots": "ashore.evaluation.plots",
    "products.extras": "onboard.extras",
    "products.refine": "ashore.refinement.refine",
    "products.store": "store.formats",
    "resources": "onboard.configuration.resources",
    "standalone": "onboard.ros.standalone",
    "tuning": "onboard.tuning",
}
# `module:name` or `module:Class.member`. A name is listed under the path that its module and class
# have today, and its successor is in the same module or class unless it names another.
_NAMES = {
    "_retired.pose_graph:GlobalPoseGraph.doubts_since": "drift_distances_since",
    "_retired.pose_graph:History": "GlobalPoseGraph",
    "_retired.pose_graph:Mark": "_retired.names:Mark",
    "ashore.bags.recorded_tf:RecordedTf.move_to": "_retired.names:move_to",
    "ashore.bags.recorded_tf:RecordedTf.vehicle_frame": "_retired.names:vehicle_frame",
    "ashore.deliverables.export:Request": "ExportRequest",
    "ashore.refinement.refine:Request": "RefineRequest",
    "ashore.replay.plan:Survey": "ReplayPlan",
    "ashore.replay.plan:survey_bag": "plan_replay",
    "ashore.replay.replay:replay_survey": "_retired.names:replay_survey",
    "core.arrays:middle": "upper_median",
    "core.geometry:trued": "orthonormalised",
    "onboard.mapping.lighting:Lighting": "FlatField",
    "onboard.mapping.view:View": "PosedCamera",
    "onboard.mapping.view:warp": "core.arrays:warp",
    "onboard.navigation.loops.overlap:Look": "ImageFeatures",
    "onboard.navigation.loops.places:scenery": "ground_points",
    "onboard.navigation.loops.track:TrackPoint.doubt": "drift_distance",
    "onboard.navigation.loops.track:TrackPoint.guessed": "unmeasured",
    "onboard.navigation.schedule:Sight": "VisualEstimate",
    "onboard.odometry.motion_model:MotionModel.is_no_news": "is_uninformative",
    "onboard.odometry.motion_model:Reckoner": "MotionModel",
    "onboard.odometry.pings:Wake": "RecentPoses",
    "onboard.ros.bag_player:BagPlayer": "ashore.replay.bag_player:BagPlayer",
    "onboard.ros.bag_player:main": "ashore.replay.bag_player:main",
    "onboard.ros.runtime.feed:Feed": "TopicFeed",
    "onboard.sensors.messages.poses:to_links": "_retired.names:to_links",
    "onboard.tracking.patches:Alignment": "PatchAlignment",
    "onboard.tracking.patches:SIDE": "_retired.names:SIDE",
    "papers.altimeter.bed:Bed.plant": "add_features",
    "papers.altimeter.bed:Bed.sound": "add_echo",
    "papers.altimeter.candidates:Probation": "FeatureCandidates",
    "papers.altimeter.candidates:Suspicion": "VelocityGate",
    "papers.dvl.fusion:Fusion.reckoner": "dead_reckoner",
    "papers.dvl.graph:Graph": "NavigationGraph",
    "papers.dvl.graph:View": "VisualMeasurement",
    "papers.dvl.gtsam_backend:position_factor": "_retired.pose_graph:position_factor",
    "papers.structure.association:View": "SonarView",
    "papers.structure.elevation:Arcs": "ElevationArcs",
    "papers.structure.mapper:Sightings": "WindowObservations",
    "simulation.dive:Picture": "CameraImage",
    "simulation.seabed:Pipe": "SimulatedPipe",
    "simulation.surfaces:Ground": "HeightField",
}

MOVED = {
    **{
        f"{old}.{name}": f"{new}.{name}"
        for (old, new), names in _IN_NEW_PACKAGES.items()
        for name in names.split()
    },
    **_OTHER_MODULES,
    **_NAMES,
}

# The manual offered these as the Python API, so they are served with no warning.
OFFERED = {
    "bags.patch_test",
    "bags.reader",
    "bags.replay",
    "core.consistency",
    "core.evaluation",
    "core.odometer",
    "core.preprocessor",
    "files.fixes",
    "files.parameters",
    "files.route",
    "files.tum",
    "products.dive",
    "products.export",
    "products.placing",
    "products.refine",
    "products.refinement",
    "ashore.deliverables.export:Request",
    "ashore.refinement.refine:Request",
}
