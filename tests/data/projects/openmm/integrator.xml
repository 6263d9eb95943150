<?xml version="1.0" ?>
<Integrator constraintTolerance="1e-05" friction="10" integrationForceGroups="-1" randomSeed="437" stepSize=".002" temperature="300" type="LangevinMiddleIntegrator" version="1"/>
