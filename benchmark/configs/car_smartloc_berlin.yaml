# Good odometry in a street canyon: the fixes are far worse than they say.
/**:
  ros__parameters:
    model: planar
    turn_slip: 0.002
    sensors:
      wheels:
        type: twist
        adaptive: false
        turn_noise: 0.002
        speed_scale: {sigma: 0.01}
        turn_scale: {sigma: 0.0}
        turn_bias: {sigma: 0.0025, walk: 0.0}
      gps:
        type: gnss
        use_covariance: false
        adaptive: false
        noise: 60.0
        drift: {sigma: 16.0, tau: 110.0}
        delay: {sigma: 0.0}
