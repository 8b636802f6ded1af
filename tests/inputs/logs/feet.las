~Version information
VERS. 2.0 : CWLS
WRAP. NO : One line for each depth
~Well information
STRT.F 0.0 : First depth
STOP.F 250.0 : Last depth
STEP.F 50.0 : Step
NULL. -999.25 : No value
WELL. DH-1 : Name
~Curve information
DEPT.F : Depth
GR.GAPI : Gamma ray
CILD.MMHO/M : Deep induction
~ASCII
0.0 61.0 10.2
50.0 58.5 9.6
100.0 60.1 -999.25
150.0 63.4 10.9
200.0 59.9 9.8
250.0 62.0 10.1
