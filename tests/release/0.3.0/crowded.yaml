version: 1
prices: {compute: 0.1, balance: 2000}
functions:
  f1: {demand: 81.2, throughput: 33}
  f2: {demand: 32.8, throughput: 58.8}
  f3: {demand: 94, throughput: 67.5}
  f4: {demand: 21.7, throughput: 64.4}
  f5: {demand: 78.1, throughput: 36.8}
  f6: {demand: 76, throughput: 59.4}
  f7: {demand: 86.5, throughput: 65.2}
  f8: {demand: 95.2, throughput: 31}
  f9: {demand: 62.1, throughput: 50.3}
  f10: {demand: 30.3, throughput: 51.9}
network:
  nodes:
    - {id: n1, capacity: 740.5, position: [56.1, 36.7]}
    - {id: n2, capacity: 465.6, position: [97.0, 58.2]}
    - {id: n3, capacity: 403, position: [80.3, 11.9]}
    - {id: n4, capacity: 827.5, position: [49.4, 80.1]}
    - {id: n5, capacity: 797.7, position: [90.3, 74.3]}
    - {id: n6, capacity: 416.2, position: [36.0, 73.6]}
    - {id: n7, capacity: 653.5, position: [93.8, 65.7]}
    - {id: n8, capacity: 482.6, position: [82.2, 76.4]}
    - {id: n9, capacity: 619.9, position: [98.3, 42.5]}
    - {id: n10, capacity: 778.8, position: [38.3, 93.7]}
    - {id: n11, capacity: 719.1, position: [5.6, 3.8]}
    - {id: n12, capacity: 887.8, position: [8.8, 88.6]}
  links:
    - {ends: [n1, n3], price: 0.05929}
    - {ends: [n1, n4], price: 0.3692}
    - {ends: [n1, n8], price: 0.3723}
    - {ends: [n1, n11], price: 0.3417}
    - {ends: [n2, n5], price: 0.08455}
    - {ends: [n2, n7], price: 0.3863}
    - {ends: [n2, n8], price: 0.2282}
    - {ends: [n2, n9], price: 0.1038}
    - {ends: [n3, n9], price: 0.1054}
    - {ends: [n4, n6], price: 0.1331}
    - {ends: [n4, n8], price: 0.319}
    - {ends: [n4, n10], price: 0.2669}
    - {ends: [n4, n11], price: 0.1726}
    - {ends: [n5, n7], price: 0.06942}
    - {ends: [n5, n8], price: 0.327}
    - {ends: [n5, n9], price: 0.3251}
    - {ends: [n6, n7], price: 0.249}
    - {ends: [n6, n9], price: 0.3866}
    - {ends: [n6, n10], price: 0.3142}
    - {ends: [n7, n8], price: 0.335}
    - {ends: [n10, n12], price: 0.3704}
applications:
  - name: app1
    destination: n3
    sources: {n4: 9.48, n8: 5.72, n1: 2.61, n7: 4.73, n5: 6.19}
    chain: [f1, f9, f7, f10, f8, f5, f6]
    aggregate: max
  - name: app2
    destination: n12
    sources: {n3: 5.74, n5: 4.04, n2: 7.55, n1: 4.32, n4: 9.33, n7: 3.83, n11: 3.23}
    chain: [f8, f1, f2, f10, f6, f5, f4]
    aggregate: min
  - name: app3
    destination: n10
    sources: {n11: 8.5, n6: 8.08, n4: 9.42, n8: 5.15, n7: 3.46}
    chain: [f9, f5, f4, f8, f3, f1]
    aggregate: sum
  - name: app4
    destination: n2
    sources: {n6: 2.47, n12: 4.45, n9: 5.4, n3: 6.5, n1: 3.72, n7: 4.67}
    chain: [f4, f8, f1, f10]
    aggregate: avg
  - name: app5
    destination: n1
    sources: {n8: 7.18, n3: 5.37, n9: 7.58, n6: 8.05, n2: 8.83, n11: 5.39}
    chain: [f1, f9, f7, f10, f8, f5, f6]
    aggregate: min
  - name: app6
    destination: n12
    sources: {n7: 4.68, n8: 7.1, n9: 6.75, n4: 9.43, n1: 9.89, n2: 4.31, n3: 5.39, n6: 8.8}
    chain: [f5, f10, f8, f2, f7, f9]
    aggregate: avg
  - name: app7
    destination: n3
    sources: {n5: 9.9, n10: 3.3, n7: 8.59, n9: 9.68, n6: 2.78, n4: 4.05}
    chain: [f9, f5, f4, f8, f3, f1]
    aggregate: avg
  - name: app8
    destination: n6
    sources: {n7: 4.61, n9: 8.64, n8: 2.6, n11: 6.78, n2: 3.15, n1: 9.3, n3: 2.51}
    chain: [f1, f9, f7, f10, f8, f5, f6]
    aggregate: sum
  - name: app9
    destination: n5
    sources: {n7: 4.3, n11: 7.79, n10: 2.05, n9: 4.78, n6: 5.68}
    chain: [f1, f9, f7, f10, f8, f5, f6]
    aggregate: avg
  - name: app10
    destination: n3
    sources: {n8: 6.85, n9: 8.97, n2: 7.01, n10: 7.91}
    chain: [f4, f9, f2, f1, f5, f8]
    aggregate: min
  - name: app11
    destination: n12
    sources: {n11: 3.77, n6: 8.38, n10: 2.03, n9: 7.43, n1: 3.77}
    chain: [f3, f8, f10, f1, f9]
    aggregate: min
  - name: app12
    destination: n2
    sources: {n6: 8.01, n11: 7.27, n4: 4.96, n10: 6.32, n9: 7.99, n5: 4.81, n12: 5.9}
    chain: [f3, f8, f10, f1, f9]
    aggregate: max
