# The parameter files that the first release shipped or showed. Never edit these.
README.md 1:
  /**:
    ros__parameters:
      model: planar
      sensors:
        imu: {type: imu, topic: imu}
        wheels: {type: twist, topic: odom}
        gps: {type: gnss, topic: fix}
config/car.yaml:
  /**:
    ros__parameters:
      model: rail
      datum: {latitude: 48.0, longitude: 11.0, altitude: 500.0}
      initial:
        position: {mean: 0.0, sigma: 1.0}
        velocity: {mean: 0.0, sigma: 1.0}
      sensors:
        imu:
          type: imu
          topic: imu
          accel_noise: 0.01
          accel_bias: {sigma: 1.0, walk: 0.0}
          adaptive: false
        gps:
          type: gnss
          topic: fix
          noise: 2.0
          drift: {sigma: 0.0}
          delay: {sigma: 0.0}
          adaptive: false
          soft_threshold: 4.5
config/ekf.yaml:
  /**:
    ros__parameters:
      model: planar
      sensors:
        imu: {type: imu, topic: imu}
        wheels: {type: twist, topic: odom}
        gps: {type: gnss, topic: fix}
config/road.yaml:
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
config/rover.yaml:
  /**:
    ros__parameters:
      model: planar
      datum: {latitude: 48.0, longitude: 11.0, altitude: 500.0}
      slip: 0.0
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
config/tracker.yaml:
  /**:
    ros__parameters:
      model: constant_velocity
      acceleration_noise: 0.2
      sensors:
        camera_0:
          type: pose
          drift: {sigma: 0.0}
          adaptive: false
        camera_2:
          type: pose
          drift: {sigma: 0.0}
          adaptive: false
        ranger_1:
          type: range
          position: [100.0, 0.0, 0.0]
          scale: {sigma: 0.0}
          bias: {sigma: 0.0}
          drift: {sigma: 0.0}
          adaptive: false
        ranger_3:
          type: range
          position: [0.0, 100.0, 0.0]
          scale: {sigma: 0.0}
          bias: {sigma: 0.0}
          drift: {sigma: 0.0}
          adaptive: false
config/vacuum.yaml:
  /**:
    ros__parameters:
      model: point
      sensors:
        wheels:
          type: twist
          topic: twist
          timing: command
          speed_noise: 0.1
          speed_scale: {sigma: 0.0}
          adaptive: false
        dock:
          type: range
          topic: dock/range
          position: [0.0, 0.0, 0.0]
          noise: 0.3
          scale: {sigma: 0.0}
          bias: {sigma: 0.0}
          drift: {sigma: 0.0}
          adaptive: false
docs/nav2.md 2:
  /**:
    ros__parameters:
      model: planar
      transform_time_offset: 0.05
      datum: {latitude: 48.0, longitude: 11.0, altitude: 500.0}
      sensors:
        imu: {type: imu, topic: imu}
        wheels: {type: twist, topic: odom}
        gps: {type: gnss, topic: fix}
docs/nav2.md 3:
  /**:
    ros__parameters:
      model: planar
      transform_time_offset: 0.05
      sensors:
        imu: {type: imu, topic: imu}
        wheels: {type: twist, topic: odom}
        uwb:
          type: range
          topic: uwb/range
          beacons:
            a: [0.0, 0.0, 2.4]
            b: [8.0, 0.0, 2.4]
            c: [8.0, 6.0, 2.4]
docs/nav2.md 4:
  /**:
    ros__parameters:
      model: planar
      publish_map_tf: false
      sensors:
        imu: {type: imu, topic: imu}
        wheels: {type: twist, topic: odom}
docs/your-robot.md 1:
  /**:
    ros__parameters:
      model: planar
      datum: {latitude: 48.0, longitude: 11.0, altitude: 500.0}
      sensors:
        imu: {type: imu, topic: imu/data}
        wheels: {type: twist, topic: odom}
        gps:
          type: gnss
          topic: fix
          mount_xyz: [0.3, 0.0, 0.8]
        dock:
          type: range
          topic: dock/range
          position: [0.0, 0.0, 0.0]
        uwb:
          type: range
          topic: uwb/range
          beacons:
            north: [0.0, 20.0, 2.5]
            east: [15.0, 0.0, 2.5]
        camera: {type: pose, topic: visual_odometry, differential: true}
