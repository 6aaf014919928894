Creator "Edgebasin's tests"
graph [
  label "Towns"
  node [ id 7 label "São Paulo" Longitude -46.6 Latitude -23.5 ]
  node [ id 8 label "Rio" Longitude -43.2 Latitude -22.9 ]
  node [ id 9 label "Brasília" Longitude -47.9 Latitude -15.8 ]
  node [ id 12 label "Recife" Longitude -34.9 Latitude -8.1 ]
  edge [ source 7 target 8 ]
  edge [ source 7 target 9 ]
  edge [ source 8 target 9 ]
  edge [ source 9 target 12 ]
]
