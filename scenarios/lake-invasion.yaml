title: A fish spreads through a lake, with seasons, a reserve, harvests and a restocking
equations:
  N: D*lap(N) + r*N*(1 - N/K) - m*N
define:
  r: r_max*max(temp - 6, 0)/14   # no growth below 6 °C
parameters:
  D: 0.02       # km² a day
  r_max: 0.03   # a day, at 20 °C
  m: 0.002      # a day
  K: 100        # fish in a km²
  catch: 0.6
  temp: {table: ../meshes/lake-weather.csv, time: date, column: temp}
  reserve: {polygon: ../meshes/lake-parks.geojson, where: {kind: no-take}}
domain:
  outline: ../meshes/lake.geojson
  spacing: 0.4   # km
places:
  jetty: {lon: -30.3, lat: 44.96}
  hatchery: {lon: -30.05, lat: 45.13}
initial:
  N: 100*point(jetty)
time: {start: 2021-04-01, end: 2026-11-01, unit: day}
events:
  harvest: {every: year, from: 2021-10-01, set: {N: N*(1 - catch*(1 - reserve))}}
  restock: {when: integral(N) < 1700 and t > 250, set: {N: N + 300*point(hatchery)}}
  extinct: {when: maximum(N) < 1e-6, stop: true}
output:
  probes: [jetty, hatchery]
  arrival: {N: 10}
