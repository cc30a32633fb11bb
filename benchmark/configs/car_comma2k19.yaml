# A phone's gyro and the car's speed, under an open sky.
/**:
  ros__parameters:
    model: planar
    sensors:
      imu: {type: imu, gyro_noise: 0.003}
      wheels: {type: twist, timing: sample}
      gps: {type: gnss, noise: 1.3}
