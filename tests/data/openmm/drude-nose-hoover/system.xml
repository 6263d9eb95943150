<?xml version="1.0" ?>
<System openmmVersion="8.6.1" type="System" version="1">
	<PeriodicBoxVectors>
		<A x="2.5" y="0" z="0"/>
		<B x="0" y="2.5" z="0"/>
		<C x="0" y="0" z="2.5"/>
	</PeriodicBoxVectors>
	<Particles>
		<Particle mass="15.59943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="0" p2="1" p3="2" w1=".589781071" w2=".2051094645" w3=".2051094645"/>
		</Particle>
		<Particle mass=".4"/>
		<Particle mass="15.59943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="5" p2="6" p3="7" w1=".589781071" w2=".2051094645" w3=".2051094645"/>
		</Particle>
		<Particle mass=".4"/>
		<Particle mass="15.59943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="10" p2="11" p3="12" w1=".589781071" w2=".2051094645" w3=".2051094645"/>
		</Particle>
		<Particle mass=".4"/>
		<Particle mass="15.59943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="15" p2="16" p3="17" w1=".589781071" w2=".2051094645" w3=".2051094645"/>
		</Particle>
		<Particle mass=".4"/>
		<Particle mass="15.59943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="20" p2="21" p3="22" w1=".589781071" w2=".2051094645" w3=".2051094645"/>
		</Particle>
		<Particle mass=".4"/>
		<Particle mass="15.59943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="0">
			<ThreeParticleAverageSite p1="25" p2="26" p3="27" w1=".589781071" w2=".2051094645" w3=".2051094645"/>
		</Particle>
		<Particle mass=".4"/>
	</Particles>
	<Constraints>
		<Constraint d=".09572" p1="0" p2="1"/>
		<Constraint d=".09572" p1="0" p2="2"/>
		<Constraint d=".09572" p1="5" p2="6"/>
		<Constraint d=".09572" p1="5" p2="7"/>
		<Constraint d=".09572" p1="10" p2="11"/>
		<Constraint d=".09572" p1="10" p2="12"/>
		<Constraint d=".09572" p1="15" p2="16"/>
		<Constraint d=".09572" p1="15" p2="17"/>
		<Constraint d=".09572" p1="20" p2="21"/>
		<Constraint d=".09572" p1="20" p2="22"/>
		<Constraint d=".09572" p1="25" p2="26"/>
		<Constraint d=".09572" p1="25" p2="27"/>
		<Constraint d=".15139006545247014" p1="1" p2="2"/>
		<Constraint d=".15139006545247014" p1="6" p2="7"/>
		<Constraint d=".15139006545247014" p1="11" p2="12"/>
		<Constraint d=".15139006545247014" p1="16" p2="17"/>
		<Constraint d=".15139006545247014" p1="21" p2="22"/>
		<Constraint d=".15139006545247014" p1="26" p2="27"/>
	</Constraints>
	<Forces>
		<Force forceGroup="0" name="HarmonicBondForce" type="HarmonicBondForce" usesPeriodic="0" version="2">
			<Bonds/>
		</Force>
		<Force alpha="0" cutoff="1" dispersionCorrection="1" ewaldTolerance=".0005" exceptionsUsePeriodic="0" forceGroup="0" includeDirectSpace="1" ljAlpha="0" ljnx="0" ljny="0" ljnz="0" method="0" name="NonbondedForce" nx="0" ny="0" nz="0" recipForceGroup="-1" rfDielectric="78.3" switchingDistance="-1" type="NonbondedForce" useSwitchingFunction="0" version="4">
			<GlobalParameters/>
			<ParticleOffsets/>
			<ExceptionOffsets/>
			<Particles>
				<Particle eps=".882573" q="1.71636" sig=".318395"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q="-1.11466" sig="1"/>
				<Particle eps="0" q="-1.71636" sig="1"/>
				<Particle eps=".882573" q="1.71636" sig=".318395"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q="-1.11466" sig="1"/>
				<Particle eps="0" q="-1.71636" sig="1"/>
				<Particle eps=".882573" q="1.71636" sig=".318395"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q="-1.11466" sig="1"/>
				<Particle eps="0" q="-1.71636" sig="1"/>
				<Particle eps=".882573" q="1.71636" sig=".318395"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q="-1.11466" sig="1"/>
				<Particle eps="0" q="-1.71636" sig="1"/>
				<Particle eps=".882573" q="1.71636" sig=".318395"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q="-1.11466" sig="1"/>
				<Particle eps="0" q="-1.71636" sig="1"/>
				<Particle eps=".882573" q="1.71636" sig=".318395"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q=".55733" sig="1"/>
				<Particle eps="0" q="-1.11466" sig="1"/>
				<Particle eps="0" q="-1.71636" sig="1"/>
			</Particles>
			<Exceptions>
				<Exception eps="0" p1="0" p2="1" q="0" sig="1"/>
				<Exception eps="0" p1="0" p2="2" q="0" sig="1"/>
				<Exception eps="0" p1="1" p2="2" q="0" sig="1"/>
				<Exception eps="0" p1="0" p2="3" q="0" sig="1"/>
				<Exception eps="0" p1="1" p2="3" q="0" sig="1"/>
				<Exception eps="0" p1="2" p2="3" q="0" sig="1"/>
				<Exception eps="0" p1="0" p2="4" q="0" sig="1"/>
				<Exception eps="0" p1="1" p2="4" q="0" sig="1"/>
				<Exception eps="0" p1="2" p2="4" q="0" sig="1"/>
				<Exception eps="0" p1="3" p2="4" q="0" sig="1"/>
				<Exception eps="0" p1="5" p2="6" q="0" sig="1"/>
				<Exception eps="0" p1="5" p2="7" q="0" sig="1"/>
				<Exception eps="0" p1="6" p2="7" q="0" sig="1"/>
				<Exception eps="0" p1="5" p2="8" q="0" sig="1"/>
				<Exception eps="0" p1="6" p2="8" q="0" sig="1"/>
				<Exception eps="0" p1="7" p2="8" q="0" sig="1"/>
				<Exception eps="0" p1="5" p2="9" q="0" sig="1"/>
				<Exception eps="0" p1="6" p2="9" q="0" sig="1"/>
				<Exception eps="0" p1="7" p2="9" q="0" sig="1"/>
				<Exception eps="0" p1="8" p2="9" q="0" sig="1"/>
				<Exception eps="0" p1="10" p2="11" q="0" sig="1"/>
				<Exception eps="0" p1="10" p2="12" q="0" sig="1"/>
				<Exception eps="0" p1="11" p2="12" q="0" sig="1"/>
				<Exception eps="0" p1="10" p2="13" q="0" sig="1"/>
				<Exception eps="0" p1="11" p2="13" q="0" sig="1"/>
				<Exception eps="0" p1="12" p2="13" q="0" sig="1"/>
				<Exception eps="0" p1="10" p2="14" q="0" sig="1"/>
				<Exception eps="0" p1="11" p2="14" q="0" sig="1"/>
				<Exception eps="0" p1="12" p2="14" q="0" sig="1"/>
				<Exception eps="0" p1="13" p2="14" q="0" sig="1"/>
				<Exception eps="0" p1="15" p2="16" q="0" sig="1"/>
				<Exception eps="0" p1="15" p2="17" q="0" sig="1"/>
				<Exception eps="0" p1="16" p2="17" q="0" sig="1"/>
				<Exception eps="0" p1="15" p2="18" q="0" sig="1"/>
				<Exception eps="0" p1="16" p2="18" q="0" sig="1"/>
				<Exception eps="0" p1="17" p2="18" q="0" sig="1"/>
				<Exception eps="0" p1="15" p2="19" q="0" sig="1"/>
				<Exception eps="0" p1="16" p2="19" q="0" sig="1"/>
				<Exception eps="0" p1="17" p2="19" q="0" sig="1"/>
				<Exception eps="0" p1="18" p2="19" q="0" sig="1"/>
				<Exception eps="0" p1="20" p2="21" q="0" sig="1"/>
				<Exception eps="0" p1="20" p2="22" q="0" sig="1"/>
				<Exception eps="0" p1="21" p2="22" q="0" sig="1"/>
				<Exception eps="0" p1="20" p2="23" q="0" sig="1"/>
				<Exception eps="0" p1="21" p2="23" q="0" sig="1"/>
				<Exception eps="0" p1="22" p2="23" q="0" sig="1"/>
				<Exception eps="0" p1="20" p2="24" q="0" sig="1"/>
				<Exception eps="0" p1="21" p2="24" q="0" sig="1"/>
				<Exception eps="0" p1="22" p2="24" q="0" sig="1"/>
				<Exception eps="0" p1="23" p2="24" q="0" sig="1"/>
				<Exception eps="0" p1="25" p2="26" q="0" sig="1"/>
				<Exception eps="0" p1="25" p2="27" q="0" sig="1"/>
				<Exception eps="0" p1="26" p2="27" q="0" sig="1"/>
				<Exception eps="0" p1="25" p2="28" q="0" sig="1"/>
				<Exception eps="0" p1="26" p2="28" q="0" sig="1"/>
				<Exception eps="0" p1="27" p2="28" q="0" sig="1"/>
				<Exception eps="0" p1="25" p2="29" q="0" sig="1"/>
				<Exception eps="0" p1="26" p2="29" q="0" sig="1"/>
				<Exception eps="0" p1="27" p2="29" q="0" sig="1"/>
				<Exception eps="0" p1="28" p2="29" q="0" sig="1"/>
			</Exceptions>
		</Force>
		<Force forceGroup="0" name="DrudeForce" type="DrudeForce" version="1">
			<Particles>
				<Particle a12="0" a34="0" charge="-1.71636" p="4" p1="0" p2="-1" p3="-1" p4="-1" polarizability=".000978253"/>
				<Particle a12="0" a34="0" charge="-1.71636" p="9" p1="5" p2="-1" p3="-1" p4="-1" polarizability=".000978253"/>
				<Particle a12="0" a34="0" charge="-1.71636" p="14" p1="10" p2="-1" p3="-1" p4="-1" polarizability=".000978253"/>
				<Particle a12="0" a34="0" charge="-1.71636" p="19" p1="15" p2="-1" p3="-1" p4="-1" polarizability=".000978253"/>
				<Particle a12="0" a34="0" charge="-1.71636" p="24" p1="20" p2="-1" p3="-1" p4="-1" polarizability=".000978253"/>
				<Particle a12="0" a34="0" charge="-1.71636" p="29" p1="25" p2="-1" p3="-1" p4="-1" polarizability=".000978253"/>
			</Particles>
			<ScreenedPairs/>
		</Force>
		<Force forceGroup="0" frequency="1" name="CMMotionRemover" type="CMMotionRemover" version="1"/>
		<Force forceGroup="0" name="HarmonicAngleForce" type="HarmonicAngleForce" usesPeriodic="0" version="2">
			<Angles/>
		</Force>
	</Forces>
</System>
