<?xml version="1.0" ?>
<Integrator constraintTolerance="1e-05" friction="50" integrationForceGroups="-1" randomSeed="0" stepSize=".0002" temperature="30" type="LangevinMiddleIntegrator" version="1"/>
