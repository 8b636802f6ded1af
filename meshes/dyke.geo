// A dyke that crops out. The first coordinate is y and the second is height, both in metres.
far = 40000;
coarse = 20000;
fine = 120;

Point(1) = {-far, 0, 0, coarse};
Point(2) = {-60, 0, 0, fine};
Point(3) = {60, 0, 0, fine};
Point(4) = {far, 0, 0, coarse};
Point(5) = {far, far, 0, coarse};
Point(6) = {-far, far, 0, coarse};
Point(7) = {far, -far, 0, coarse};
Point(8) = {-far, -far, 0, coarse};
Point(9) = {360, -600, 0, fine};
Point(10) = {240, -600, 0, fine};

Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Line(6) = {6, 1};
Line(7) = {4, 7};
Line(8) = {7, 8};
Line(9) = {8, 1};
Line(10) = {3, 9};
Line(11) = {9, 10};
Line(12) = {10, 2};

Curve Loop(1) = {1, 2, 3, 4, 5, 6};
Curve Loop(2) = {2, 10, 11, 12};
Curve Loop(3) = {1, -12, -11, -10, 3, 7, 8, 9};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Plane Surface(3) = {3};

Physical Surface("air") = {1};
Physical Surface("dyke") = {2};
Physical Surface("host") = {3};
