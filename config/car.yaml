# A car on a straight road. The simulated noise is exactly as stated, so everything that guards
# against real hardware is off, and this is the textbook filter.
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
