# A vacuum robot with one beacon and no initial position. Its simulated sensors have no bias.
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
