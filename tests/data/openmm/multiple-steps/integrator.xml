<?xml version="1.0" ?>
<Integrator constraintTolerance="1e-05" integrationForceGroups="-1" kineticEnergyExpression="m*v*v/2" randomSeed="0" stepSize=".002" type="CustomIntegrator" version="3">
	<GlobalVariables>
		<Variable name="a" value=".9900498337491681"/>
		<Variable name="b" value=".14071718691490656"/>
		<Variable name="kT" value="2.494338785445972"/>
	</GlobalVariables>
	<PerDofVariables>
		<x1>
			<Value x="-.0324620367852545" y="-.02305614491434608" z="-.09277149167495592"/>
			<Value x="-.05846136515237519" y="-.07377210421184913" z="-.16965331152763458"/>
			<Value x=".057602314148221534" y="-.0516261326472724" z="-.07452575415210545"/>
			<Value x="-.044077207353397145" y="-.022766449854952756" z=".271985720914623"/>
			<Value x="-.03700304257017103" y="-.08742215231728206" z=".20138117643742515"/>
			<Value x=".03086606060690497" y=".03545755442148569" z=".25832109476465714"/>
			<Value x=".1143126684099326" y=".30376734438397196" z=".09110522180604952"/>
			<Value x=".07482499817098075" y=".3125778487154761" z=".004013847110408636"/>
			<Value x=".1743185706937681" y=".3782677871567094" z=".09794199441245605"/>
			<Value x=".06407579192721025" y=".304094391333241" z=".3668986697829039"/>
			<Value x="-.01970015020457886" y=".2587425235040254" z=".3773222657262768"/>
			<Value x=".08027054333085955" y=".3024786233591635" z=".2718807579991631"/>
			<Value x=".2298489543751444" y=".034040984861145845" z=".018241210700049255"/>
			<Value x=".16761373406894095" y=".10571969347929791" z=".0322403856110847"/>
			<Value x=".2831553615762129" y=".03366418819370731" z=".09837983869197169"/>
			<Value x=".3064068473335652" y=".054601705420959754" z=".28039692763123736"/>
			<Value x=".3620077696028011" y="-.014322986561735002" z=".3172757739881582"/>
			<Value x=".2891699500105793" y=".11337781619554474" z=".354319749811507"/>
		</x1>
	</PerDofVariables>
	<Computations>
		<Computation computationExpression="" computationType="5" computationVariable=""/>
		<Computation computationExpression="v+0.5*(dt/2)*f0/m" computationType="1" computationVariable="v"/>
		<Computation computationExpression="x+(dt/4)*v" computationType="1" computationVariable="x"/>
		<Computation computationExpression="a*v + b*sqrt(kT/m)*gaussian" computationType="1" computationVariable="v"/>
		<Computation computationExpression="x+(dt/4)*v" computationType="1" computationVariable="x"/>
		<Computation computationExpression="x" computationType="1" computationVariable="x1"/>
		<Computation computationExpression="" computationType="3" computationVariable=""/>
		<Computation computationExpression="v+(x-x1)/(dt/2)" computationType="1" computationVariable="v"/>
		<Computation computationExpression="" computationType="4" computationVariable=""/>
		<Computation computationExpression="v+0.5*(dt/2)*f0/m" computationType="1" computationVariable="v"/>
		<Computation computationExpression="v+0.5*(dt/2)*f0/m" computationType="1" computationVariable="v"/>
		<Computation computationExpression="x+(dt/4)*v" computationType="1" computationVariable="x"/>
		<Computation computationExpression="a*v + b*sqrt(kT/m)*gaussian" computationType="1" computationVariable="v"/>
		<Computation computationExpression="x+(dt/4)*v" computationType="1" computationVariable="x"/>
		<Computation computationExpression="x" computationType="1" computationVariable="x1"/>
		<Computation computationExpression="" computationType="3" computationVariable=""/>
		<Computation computationExpression="v+(x-x1)/(dt/2)" computationType="1" computationVariable="v"/>
		<Computation computationExpression="" computationType="4" computationVariable=""/>
		<Computation computationExpression="v+0.5*(dt/2)*f0/m" computationType="1" computationVariable="v"/>
		<Computation computationExpression="" computationType="4" computationVariable=""/>
	</Computations>
	<Functions/>
</Integrator>
