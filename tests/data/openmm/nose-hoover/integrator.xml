<?xml version="1.0" ?>
<Integrator chainLength="3" collisionFrequency="10" constraintTolerance="1e-05" hasSubsystemThermostats="0" integrationForceGroups="-1" maximumPairDistance="0" numMTS="3" numYS="7" stepSize=".002" temperature="300" type="NoseHooverIntegrator" version="1"/>
