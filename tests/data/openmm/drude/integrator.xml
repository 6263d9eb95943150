<?xml version="1.0" ?>
<Integrator constraintTolerance="1e-05" drudeFriction="20" drudeTemperature="1" friction="20" integrationForceGroups="-1" randomSeed="0" stepSize=".001" temperature="300" type="DrudeLangevinIntegrator" version="1"/>
