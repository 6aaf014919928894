# A deadline moves the stream from the cheap path through the valley to the fast one over the
# ridge. The ridge's links have little capacity, so the video is compressed at the camera.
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
