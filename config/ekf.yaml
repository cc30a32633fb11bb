# A wheeled robot outdoors. Rename the topics, and remove the sensors that you do not have.
/**:
  ros__parameters:
    model: planar
    sensors:
      imu: {type: imu, topic: imu}
      wheels: {type: twist, topic: odom}
      gps: {type: gnss, topic: fix}
