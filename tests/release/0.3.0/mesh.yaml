version: 1
prices: {compute: 0.1, balance: 2000}
functions:
  f1: {demand: 94.3, throughput: 35.9}
  f2: {demand: 39, throughput: 39.6}
  f3: {demand: 25.8, throughput: 69.9}
  f4: {demand: 91.8, throughput: 60.2}
  f5: {demand: 83.5, throughput: 63.6}
  f6: {demand: 92.8, throughput: 45.5}
  f7: {demand: 97.3, throughput: 55.3}
  f8: {demand: 34, throughput: 73.3}
  f9: {demand: 78.2, throughput: 71.5}
  f10: {demand: 30.1, throughput: 32.4}
network:
  nodes:
    - {id: n1, capacity: 47260}
    - {id: n2, capacity: 50530}
    - {id: n3, capacity: 39600}
    - {id: n4, capacity: 51720}
    - {id: n5, capacity: 50680}
    - {id: n6, capacity: 48560}
    - {id: n7, capacity: 30950}
    - {id: n8, capacity: 48670}
    - {id: n9, capacity: 55620}
    - {id: n10, capacity: 46880}
    - {id: n11, capacity: 32000}
    - {id: n12, capacity: 50910}
    - {id: n13, capacity: 54730}
    - {id: n14, capacity: 56380}
    - {id: n15, capacity: 36300}
    - {id: n16, capacity: 37240}
    - {id: n17, capacity: 58790}
    - {id: n18, capacity: 51380}
    - {id: n19, capacity: 51450}
    - {id: n20, capacity: 31740}
    - {id: n21, capacity: 36120}
    - {id: n22, capacity: 59970}
    - {id: n23, capacity: 32470}
    - {id: n24, capacity: 31410}
    - {id: n25, capacity: 53410}
    - {id: n26, capacity: 58760}
    - {id: n27, capacity: 47520}
    - {id: n28, capacity: 55170}
    - {id: n29, capacity: 50290}
    - {id: n30, capacity: 53970}
  links:
    - {ends: [n1, n20], price: 0.1731}
    - {ends: [n1, n21], price: 0.2312}
    - {ends: [n1, n22], price: 0.1346}
    - {ends: [n1, n29], price: 0.1662}
    - {ends: [n2, n8], price: 0.2741}
    - {ends: [n2, n20], price: 0.2338}
    - {ends: [n3, n6], price: 0.1688}
    - {ends: [n3, n7], price: 0.3026}
    - {ends: [n3, n8], price: 0.252}
    - {ends: [n3, n12], price: 0.1679}
    - {ends: [n3, n14], price: 0.3193}
    - {ends: [n3, n15], price: 0.06141}
    - {ends: [n3, n21], price: 0.292}
    - {ends: [n3, n28], price: 0.05055}
    - {ends: [n4, n21], price: 0.08709}
    - {ends: [n4, n30], price: 0.192}
    - {ends: [n5, n12], price: 0.359}
    - {ends: [n5, n29], price: 0.2554}
    - {ends: [n5, n30], price: 0.3937}
    - {ends: [n6, n13], price: 0.09229}
    - {ends: [n6, n16], price: 0.3156}
    - {ends: [n6, n17], price: 0.0921}
    - {ends: [n7, n13], price: 0.1198}
    - {ends: [n7, n22], price: 0.07871}
    - {ends: [n7, n25], price: 0.1774}
    - {ends: [n8, n12], price: 0.2608}
    - {ends: [n8, n19], price: 0.09916}
    - {ends: [n9, n12], price: 0.1315}
    - {ends: [n9, n20], price: 0.357}
    - {ends: [n10, n18], price: 0.3987}
    - {ends: [n10, n25], price: 0.2206}
    - {ends: [n10, n29], price: 0.3622}
    - {ends: [n11, n14], price: 0.1733}
    - {ends: [n11, n18], price: 0.1988}
    - {ends: [n11, n20], price: 0.07442}
    - {ends: [n11, n23], price: 0.3027}
    - {ends: [n12, n24], price: 0.1601}
    - {ends: [n13, n17], price: 0.1392}
    - {ends: [n13, n18], price: 0.1836}
    - {ends: [n14, n15], price: 0.2918}
    - {ends: [n14, n18], price: 0.1468}
    - {ends: [n15, n17], price: 0.2812}
    - {ends: [n15, n19], price: 0.303}
    - {ends: [n15, n26], price: 0.1548}
    - {ends: [n16, n21], price: 0.252}
    - {ends: [n16, n22], price: 0.145}
    - {ends: [n19, n27], price: 0.1749}
    - {ends: [n20, n29], price: 0.1238}
    - {ends: [n21, n24], price: 0.06179}
    - {ends: [n21, n27], price: 0.1434}
    - {ends: [n21, n29], price: 0.2065}
    - {ends: [n23, n28], price: 0.3765}
applications:
  - name: app1
    destination: n16
    sources: {n15: 6.59, n10: 2.73, n2: 7, n18: 6.97}
    chain: [f9, f4, f1, f7]
    aggregate: min
  - name: app2
    destination: n17
    sources: {n26: 8.71, n5: 2.61, n6: 6.7, n15: 3.53}
    chain: [f10, f1, f6]
    aggregate: avg
  - name: app3
    destination: n22
    sources: {n23: 4.28, n10: 2.3, n26: 7.02, n13: 4.98, n29: 4.44, n2: 5.92}
    chain: [f4, f8, f1, f7, f10, f5, f6]
    aggregate: avg
  - name: app4
    destination: n6
    sources: {n20: 5.86, n2: 5.89, n13: 6.12, n4: 5.45}
    chain: [f9, f6, f10, f4, f8, f7]
    aggregate: max
