# A small robot that turns on the spot; its sharp changes of speed are real, not noise.
/**:
  ros__parameters:
    model: planar
    turn_slip: 0.03
    sensors:
      wheels: {type: twist, adaptive: false, speed_noise: 0.01}
      uwb: {type: range, noise: 0.1, drift.tau: 3.0, soft_threshold: 2.0}
