<?xml version="1.0" ?>
<Integrator constraintTolerance="1e-05" errorTol=".001" friction="10" integrationForceGroups="-1" maxStepSize="0" randomSeed="0" stepSize=".0029102323085322614" temperature="300" type="VariableLangevinIntegrator" version="2"/>
