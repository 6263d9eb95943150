<?xml version="1.0" ?>
<Integrator chainLength="3" collisionFrequency="20" constraintTolerance="1e-05" integrationForceGroups="-1" maximumPairDistance=".02" numMTS="3" numYS="7" relativeCollisionFrequency="20" relativeTemperature="1" stepSize=".001" temperature="300" type="DrudeNoseHooverIntegrator" version="1"/>
