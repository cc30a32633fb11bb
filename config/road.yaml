# A car with an IMU and GNSS alone. It levels itself and finds its heading from motion.
/**:
  ros__parameters:
    model: inertial
    datum: {latitude: 48.0, longitude: 11.0, altitude: 500.0}
    sensors:
      imu: {type: imu, topic: imu}
      gps:
        type: gnss
        topic: fix
        mount_xyz: [1.0, 0.0, 1.2]
        drift: {sigma: 1.0, tau: 60.0}
