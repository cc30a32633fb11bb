# A shaking IMU and RTK. The filter finds the IMU's mounting and its late stamps.
/**:
  ros__parameters:
    model: inertial
    sensors:
      imu: {type: imu, gyro_bias.sigma: 0.01}
      gps: {type: gnss}
