<?xml version="1.0" ?>
<Integrator constraintTolerance="1e-05" integrationForceGroups="-1" stepSize=".004" type="VerletIntegrator" version="1"/>
