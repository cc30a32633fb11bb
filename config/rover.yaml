# A wheeled robot with GNSS and beacons. Biases and scales are found while it drives.
/**:
  ros__parameters:
    model: planar
    datum: {latitude: 48.0, longitude: 11.0, altitude: 500.0}
    slip: 0.0  # simulated wheels do not slip
    turn_slip: 0.0
    sensors:
      imu: {type: imu, topic: imu}
      wheels: {type: twist, topic: twist, timing: sample}
      gps:
        type: gnss
        topic: fix
        mount_xyz: [0.3, 0.0, 0.5]
        drift: {sigma: 1.0, tau: 60.0}
      uwb:
        type: range
        topic: range
        drift: {sigma: 0.0}
        beacons:
          gate: [-15.0, -12.0, 2.0]
          barn: [16.0, -8.0, 3.0]
          mast: [0.0, 18.0, 5.0]
