# A multicopter with an IMU and UWB. Beacons at two heights let it find its own.
/**:
  ros__parameters:
    model: inertial
    ground_vehicle: false
    sensors:
      imu: {type: imu, topic: imu}
      uwb:
        type: range
        topic: range
        drift: {sigma: 0.0}  # simulated ranges have no reflections
        beacons:
          a: [-7.0, -5.0, 0.3]
          b: [7.0, -5.0, 4.5]
          c: [7.0, 5.0, 0.3]
          d: [-7.0, 5.0, 4.5]
          e: [0.0, -5.0, 0.3]
          f: [0.0, 5.0, 4.5]
