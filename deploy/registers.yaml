# An example of the format. Take the addresses and scales from your BMS's manual.
format_version: 1
table: holding
current_a:
  address: 0
  type: i16
  scale: 0.01
pack_voltage_v:
  address: 1
  scale: 0.01
cell_v:
  address: 15
  count: 16
  scale: 0.001
temp_c:
  address: 31
  count: 4
  type: i16
  scale: 0.1
signals:
  smoke:
    address: 40
    bit: 3
