# A fusion centre. The launch file repeats camera_0 and ranger_1 for any number of sensors.
/**:
  ros__parameters:
    model: constant_velocity
    acceleration_noise: 0.2
    sensors:
      camera_0: {type: pose, drift: {sigma: 0.0}, adaptive: false}
      camera_2: {type: pose, drift: {sigma: 0.0}, adaptive: false}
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
