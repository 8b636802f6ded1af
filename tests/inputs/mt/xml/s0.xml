<?xml version="1.0" encoding="UTF-8"?>
<EM_TF>
  <Notes>Made-up data: 100 & 400 ohm.m</Notes>
  <Site><Id>s0</Id>
    <Location datum="WGS84"><Latitude>45.0</Latitude><Longitude>9.000000</Longitude>
      <Elevation units="meters">250</Elevation></Location>
    <Orientation angle_to_geographic_north="0.0">orthogonal</Orientation></Site>
  <ProcessingInfo><SignConvention>exp(+ i\omega t)</SignConvention></ProcessingInfo>
  <Data count="2">
    <Period value="0.01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxy" output="Ex" input="Hy">1.581139e+02 1.581139e+02</value>
        <value name="Zyx" output="Ey" input="Hx">-3.162278e+02 -3.162278e+02</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxy" output="Ex" input="Hy">4.000000e+01</value>
        <value name="Zyx" output="Ey" input="Hx">1.600000e+02</value>
      </Z.VAR>
      <T><value name="Ty" output="Hz" input="Hy">0.1 0.05</value></T>
      <T.VAR><value name="Ty">2.000000e-04</value></T.VAR>
    </Period>
    <Period value="1" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxy" output="Ex" input="Hy">1.581139e+01 1.581139e+01</value>
        <value name="Zyx" output="Ey" input="Hx">-3.162278e+01 -3.162278e+01</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxy" output="Ex" input="Hy">4.000000e-01</value>
        <value name="Zyx" output="Ey" input="Hx">1.600000e+00</value>
      </Z.VAR>
      <T><value name="Ty" output="Hz" input="Hy">0.1 0.05</value></T>
      <T.VAR><value name="Ty">2.000000e-04</value></T.VAR>
    </Period>
  </Data>
</EM_TF>
