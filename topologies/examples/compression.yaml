# A deadline turns the stream from the cheap way through the valley onto the dear, quick one over
# the ridge. The ridge's links are narrow, so the video is compressed before it sets out.
network:
  nodes:
    - {id: camera, capacity: 500}
    - {id: valley}
    - {id: ridge}
    - {id: control}
  links:
    - {ends: [camera, valley], price: 0.1, delay: 20}
    - {ends: [valley, control], price: 0.1, delay: 20}
    - {ends: [camera, ridge], price: 0.4, delay: 5, capacity: 5}
    - {ends: [ridge, control], price: 0.4, delay: 5, capacity: 5}
functions:
  compress: {demand: 50, throughput: 40, ratio: 0.25, delay: 2}
applications:
  - name: video
    destination: control
    sources: {camera: 20}
    chain: [compress]
    deadline: 30
