# A lawn mower with smooth odometry, and radio ranges that read long.
/**:
  ros__parameters:
    model: planar
    sensors:
      wheels: {type: twist, adaptive: false}
      uwb: {type: range, noise: 0.55}
