<?xml version="1.0" ?>
<System openmmVersion="8.6.1" type="System" version="1">
	<PeriodicBoxVectors>
		<A x="4.9163" y="0" z="0"/>
		<B x="0" y="4.5981000000000005" z="0"/>
		<C x="0" y="0" z="3.8869000000000002"/>
	</PeriodicBoxVectors>
	<Particles>
		<Particle mass="8.033999999999999"/>
		<Particle mass="3"/>
		<Particle mass="3"/>
		<Particle mass="3"/>
		<Particle mass="10.018"/>
		<Particle mass="3"/>
		<Particle mass="8.026"/>
		<Particle mass="3"/>
		<Particle mass="3"/>
		<Particle mass="10.018"/>
		<Particle mass="3"/>
		<Particle mass="6.034"/>
		<Particle mass="3"/>
		<Particle mass="3"/>
		<Particle mass="3"/>
		<Particle mass="6.034"/>
		<Particle mass="3"/>
		<Particle mass="3"/>
		<Particle mass="3"/>
		<Particle mass="12.01"/>
		<Particle mass="16"/>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
		<Particle mass="15.99943"/>
		<Particle mass="1.007947"/>
		<Particle mass="1.007947"/>
	</Particles>
	<Constraints>
		<Constraint d=".10900000000000001" p1="4" p2="5"/>
		<Constraint d=".10900000000000001" p1="6" p2="8"/>
		<Constraint d=".10900000000000001" p1="6" p2="7"/>
		<Constraint d=".10900000000000001" p1="11" p2="12"/>
		<Constraint d=".10900000000000001" p1="11" p2="13"/>
		<Constraint d=".10900000000000001" p1="11" p2="14"/>
		<Constraint d=".10900000000000001" p1="15" p2="16"/>
		<Constraint d=".10900000000000001" p1="15" p2="17"/>
		<Constraint d=".10900000000000001" p1="15" p2="18"/>
		<Constraint d=".10900000000000001" p1="9" p2="10"/>
		<Constraint d=".101" p1="1" p2="0"/>
		<Constraint d=".101" p1="2" p2="0"/>
		<Constraint d=".101" p1="3" p2="0"/>
		<Constraint d=".09572" p1="22" p2="21"/>
		<Constraint d=".09572" p1="23" p2="21"/>
		<Constraint d=".09572" p1="25" p2="24"/>
		<Constraint d=".09572" p1="26" p2="24"/>
		<Constraint d=".09572" p1="28" p2="27"/>
		<Constraint d=".09572" p1="29" p2="27"/>
		<Constraint d=".09572" p1="31" p2="30"/>
		<Constraint d=".09572" p1="32" p2="30"/>
		<Constraint d=".09572" p1="34" p2="33"/>
		<Constraint d=".09572" p1="35" p2="33"/>
		<Constraint d=".09572" p1="37" p2="36"/>
		<Constraint d=".09572" p1="38" p2="36"/>
		<Constraint d=".09572" p1="40" p2="39"/>
		<Constraint d=".09572" p1="41" p2="39"/>
		<Constraint d=".09572" p1="43" p2="42"/>
		<Constraint d=".09572" p1="44" p2="42"/>
		<Constraint d=".15139006545247014" p1="22" p2="23"/>
		<Constraint d=".15139006545247014" p1="25" p2="26"/>
		<Constraint d=".15139006545247014" p1="28" p2="29"/>
		<Constraint d=".15139006545247014" p1="31" p2="32"/>
		<Constraint d=".15139006545247014" p1="34" p2="35"/>
		<Constraint d=".15139006545247014" p1="37" p2="38"/>
		<Constraint d=".15139006545247014" p1="40" p2="41"/>
		<Constraint d=".15139006545247014" p1="43" p2="44"/>
	</Constraints>
	<Forces>
		<Force forceGroup="0" name="HarmonicBondForce" type="HarmonicBondForce" usesPeriodic="0" version="2">
			<Bonds>
				<Bond d=".1522" k="265265.6" p1="19" p2="4"/>
				<Bond d=".12290000000000001" k="476975.9999999999" p1="19" p2="20"/>
				<Bond d=".1526" k="259407.99999999994" p1="4" p2="6"/>
				<Bond d=".1471" k="307105.5999999999" p1="4" p2="0"/>
				<Bond d=".1526" k="259407.99999999994" p1="6" p2="9"/>
				<Bond d=".1526" k="259407.99999999994" p1="11" p2="9"/>
				<Bond d=".1526" k="259407.99999999994" p1="15" p2="9"/>
			</Bonds>
		</Force>
		<Force alpha="0" cutoff="1" dispersionCorrection="1" ewaldTolerance=".0005" exceptionsUsePeriodic="0" forceGroup="0" includeDirectSpace="1" ljAlpha="0" ljnx="0" ljny="0" ljnz="0" method="0" name="NonbondedForce" nx="0" ny="0" nz="0" recipForceGroup="-1" rfDielectric="78.3" switchingDistance="-1" type="NonbondedForce" useSwitchingFunction="0" version="4">
			<GlobalParameters/>
			<ParticleOffsets/>
			<ExceptionOffsets/>
			<Particles>
				<Particle eps=".7112800000000001" q=".101" sig=".3249998523775958"/>
				<Particle eps=".06568879999999999" q=".2148" sig=".10690784617684071"/>
				<Particle eps=".06568879999999999" q=".2148" sig=".10690784617684071"/>
				<Particle eps=".06568879999999999" q=".2148" sig=".10690784617684071"/>
				<Particle eps=".4577296" q=".0104" sig=".3399669508423535"/>
				<Particle eps=".06568879999999999" q=".1053" sig=".19599771799087468"/>
				<Particle eps=".4577296" q="-.0244" sig=".3399669508423535"/>
				<Particle eps=".06568879999999999" q=".0256" sig=".2649532787749369"/>
				<Particle eps=".06568879999999999" q=".0256" sig=".2649532787749369"/>
				<Particle eps=".4577296" q=".3421" sig=".3399669508423535"/>
				<Particle eps=".06568879999999999" q="-.038" sig=".2649532787749369"/>
				<Particle eps=".4577296" q="-.4106" sig=".3399669508423535"/>
				<Particle eps=".06568879999999999" q=".098" sig=".2649532787749369"/>
				<Particle eps=".06568879999999999" q=".098" sig=".2649532787749369"/>
				<Particle eps=".06568879999999999" q=".098" sig=".2649532787749369"/>
				<Particle eps=".4577296" q="-.4104" sig=".3399669508423535"/>
				<Particle eps=".06568879999999999" q=".098" sig=".2649532787749369"/>
				<Particle eps=".06568879999999999" q=".098" sig=".2649532787749369"/>
				<Particle eps=".06568879999999999" q=".098" sig=".2649532787749369"/>
				<Particle eps=".359824" q=".6123" sig=".3399669508423535"/>
				<Particle eps=".87864" q="-.5713" sig=".2959921901149463"/>
				<Particle eps=".635968" q="-.834" sig=".3150752406575124"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps=".635968" q="-.834" sig=".3150752406575124"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps=".635968" q="-.834" sig=".3150752406575124"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps=".635968" q="-.834" sig=".3150752406575124"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps=".635968" q="-.834" sig=".3150752406575124"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps=".635968" q="-.834" sig=".3150752406575124"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps=".635968" q="-.834" sig=".3150752406575124"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps=".635968" q="-.834" sig=".3150752406575124"/>
				<Particle eps="0" q=".417" sig="1"/>
				<Particle eps="0" q=".417" sig="1"/>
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
				<Exception eps="0" p1="0" p2="5" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="1" p2="5" q=".018848692460519997" sig=".1514527820838577"/>
				<Exception eps=".032844399999999996" p1="2" p2="5" q=".018848692460519997" sig=".1514527820838577"/>
				<Exception eps=".032844399999999996" p1="3" p2="5" q=".018848692460519997" sig=".1514527820838577"/>
				<Exception eps="0" p1="4" p2="5" q="0" sig="1"/>
				<Exception eps="0" p1="0" p2="6" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="1" p2="6" q="-.00436759825296" sig=".2234373985095971"/>
				<Exception eps=".08670021359327784" p1="2" p2="6" q="-.00436759825296" sig=".2234373985095971"/>
				<Exception eps=".08670021359327784" p1="3" p2="6" q="-.00436759825296" sig=".2234373985095971"/>
				<Exception eps="0" p1="4" p2="6" q="0" sig="1"/>
				<Exception eps="0" p1="5" p2="6" q="0" sig="1"/>
				<Exception eps=".10807766844265286" p1="0" p2="7" q=".0021546658048" sig=".2949765655762664"/>
				<Exception eps="0" p1="4" p2="7" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="5" p2="7" q=".00224639910144" sig=".2304754983829058"/>
				<Exception eps="0" p1="6" p2="7" q="0" sig="1"/>
				<Exception eps=".10807766844265286" p1="0" p2="8" q=".0021546658048" sig=".2949765655762664"/>
				<Exception eps="0" p1="4" p2="8" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="5" p2="8" q=".00224639910144" sig=".2304754983829058"/>
				<Exception eps="0" p1="6" p2="8" q="0" sig="1"/>
				<Exception eps="0" p1="7" p2="8" q="0" sig="1"/>
				<Exception eps=".28529542140034425" p1="0" p2="9" q=".028793405149300004" sig=".3324834016099747"/>
				<Exception eps="0" p1="4" p2="9" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="5" p2="9" q=".03001926299229" sig=".2679823344166141"/>
				<Exception eps="0" p1="6" p2="9" q="0" sig="1"/>
				<Exception eps="0" p1="7" p2="9" q="0" sig="1"/>
				<Exception eps="0" p1="8" p2="9" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="4" p2="10" q="-.00032933320159999994" sig=".3024601148086452"/>
				<Exception eps="0" p1="6" p2="10" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="7" p2="10" q="-.0008106663424" sig=".2649532787749369"/>
				<Exception eps=".032844399999999996" p1="8" p2="10" q="-.0008106663424" sig=".2649532787749369"/>
				<Exception eps="0" p1="9" p2="10" q="0" sig="1"/>
				<Exception eps=".2288648" p1="4" p2="11" q="-.00355853190992" sig=".3399669508423535"/>
				<Exception eps="0" p1="6" p2="11" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="7" p2="11" q="-.008759463162880001" sig=".3024601148086452"/>
				<Exception eps=".08670021359327784" p1="8" p2="11" q="-.008759463162880001" sig=".3024601148086452"/>
				<Exception eps="0" p1="9" p2="11" q="0" sig="1"/>
				<Exception eps="0" p1="10" p2="11" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="6" p2="12" q="-.0019926658696000003" sig=".3024601148086452"/>
				<Exception eps="0" p1="9" p2="12" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="10" p2="12" q="-.0031033320919999995" sig=".2649532787749369"/>
				<Exception eps="0" p1="11" p2="12" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="6" p2="13" q="-.0019926658696000003" sig=".3024601148086452"/>
				<Exception eps="0" p1="9" p2="13" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="10" p2="13" q="-.0031033320919999995" sig=".2649532787749369"/>
				<Exception eps="0" p1="11" p2="13" q="0" sig="1"/>
				<Exception eps="0" p1="12" p2="13" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="6" p2="14" q="-.0019926658696000003" sig=".3024601148086452"/>
				<Exception eps="0" p1="9" p2="14" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="10" p2="14" q="-.0031033320919999995" sig=".2649532787749369"/>
				<Exception eps="0" p1="11" p2="14" q="0" sig="1"/>
				<Exception eps="0" p1="12" p2="14" q="0" sig="1"/>
				<Exception eps="0" p1="13" p2="14" q="0" sig="1"/>
				<Exception eps=".2288648" p1="4" p2="15" q="-.0035567985772799993" sig=".3399669508423535"/>
				<Exception eps="0" p1="6" p2="15" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="7" p2="15" q="-.00875519649792" sig=".3024601148086452"/>
				<Exception eps=".08670021359327784" p1="8" p2="15" q="-.00875519649792" sig=".3024601148086452"/>
				<Exception eps="0" p1="9" p2="15" q="0" sig="1"/>
				<Exception eps="0" p1="10" p2="15" q="0" sig="1"/>
				<Exception eps="0" p1="11" p2="15" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="12" p2="15" q="-.0335159865936" sig=".3024601148086452"/>
				<Exception eps=".08670021359327784" p1="13" p2="15" q="-.0335159865936" sig=".3024601148086452"/>
				<Exception eps=".08670021359327784" p1="14" p2="15" q="-.0335159865936" sig=".3024601148086452"/>
				<Exception eps=".08670021359327784" p1="6" p2="16" q="-.0019926658696000003" sig=".3024601148086452"/>
				<Exception eps="0" p1="9" p2="16" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="10" p2="16" q="-.0031033320919999995" sig=".2649532787749369"/>
				<Exception eps=".08670021359327784" p1="11" p2="16" q="-.033532319920400004" sig=".3024601148086452"/>
				<Exception eps="0" p1="15" p2="16" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="6" p2="17" q="-.0019926658696000003" sig=".3024601148086452"/>
				<Exception eps="0" p1="9" p2="17" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="10" p2="17" q="-.0031033320919999995" sig=".2649532787749369"/>
				<Exception eps=".08670021359327784" p1="11" p2="17" q="-.033532319920400004" sig=".3024601148086452"/>
				<Exception eps="0" p1="15" p2="17" q="0" sig="1"/>
				<Exception eps="0" p1="16" p2="17" q="0" sig="1"/>
				<Exception eps=".08670021359327784" p1="6" p2="18" q="-.0019926658696000003" sig=".3024601148086452"/>
				<Exception eps="0" p1="9" p2="18" q="0" sig="1"/>
				<Exception eps=".032844399999999996" p1="10" p2="18" q="-.0031033320919999995" sig=".2649532787749369"/>
				<Exception eps=".08670021359327784" p1="11" p2="18" q="-.033532319920400004" sig=".3024601148086452"/>
				<Exception eps="0" p1="15" p2="18" q="0" sig="1"/>
				<Exception eps="0" p1="16" p2="18" q="0" sig="1"/>
				<Exception eps="0" p1="17" p2="18" q="0" sig="1"/>
				<Exception eps="0" p1="0" p2="19" q="0" sig="1"/>
				<Exception eps=".07687068162049819" p1="1" p2="19" q=".10960165615931998" sig=".2234373985095971"/>
				<Exception eps=".07687068162049819" p1="2" p2="19" q=".10960165615931998" sig=".2234373985095971"/>
				<Exception eps=".07687068162049819" p1="3" p2="19" q=".10960165615931998" sig=".2234373985095971"/>
				<Exception eps="0" p1="4" p2="19" q="0" sig="1"/>
				<Exception eps="0" p1="5" p2="19" q="0" sig="1"/>
				<Exception eps="0" p1="6" p2="19" q="0" sig="1"/>
				<Exception eps=".07687068162049819" p1="7" p2="19" q=".013062394775039999" sig=".3024601148086452"/>
				<Exception eps=".07687068162049819" p1="8" p2="19" q=".013062394775039999" sig=".3024601148086452"/>
				<Exception eps=".20291752979375635" p1="9" p2="19" q=".17455645517739" sig=".3399669508423535"/>
				<Exception eps=".3952717606912996" p1="0" p2="20" q="-.04808439743290001" sig=".31049602124627107"/>
				<Exception eps="0" p1="4" p2="20" q="0" sig="1"/>
				<Exception eps=".12012161257658839" p1="5" p2="20" q="-.050131554947370004" sig=".2459949540529105"/>
				<Exception eps=".3170881327580709" p1="6" p2="20" q=".011616428686760001" sig=".3179795704786499"/>
				<Exception eps="0" p1="19" p2="20" q="0" sig="1"/>
				<Exception eps="0" p1="21" p2="22" q="0" sig="1"/>
				<Exception eps="0" p1="21" p2="23" q="0" sig="1"/>
				<Exception eps="0" p1="22" p2="23" q="0" sig="1"/>
				<Exception eps="0" p1="24" p2="25" q="0" sig="1"/>
				<Exception eps="0" p1="24" p2="26" q="0" sig="1"/>
				<Exception eps="0" p1="25" p2="26" q="0" sig="1"/>
				<Exception eps="0" p1="27" p2="28" q="0" sig="1"/>
				<Exception eps="0" p1="27" p2="29" q="0" sig="1"/>
				<Exception eps="0" p1="28" p2="29" q="0" sig="1"/>
				<Exception eps="0" p1="30" p2="31" q="0" sig="1"/>
				<Exception eps="0" p1="30" p2="32" q="0" sig="1"/>
				<Exception eps="0" p1="31" p2="32" q="0" sig="1"/>
				<Exception eps="0" p1="33" p2="34" q="0" sig="1"/>
				<Exception eps="0" p1="33" p2="35" q="0" sig="1"/>
				<Exception eps="0" p1="34" p2="35" q="0" sig="1"/>
				<Exception eps="0" p1="36" p2="37" q="0" sig="1"/>
				<Exception eps="0" p1="36" p2="38" q="0" sig="1"/>
				<Exception eps="0" p1="37" p2="38" q="0" sig="1"/>
				<Exception eps="0" p1="39" p2="40" q="0" sig="1"/>
				<Exception eps="0" p1="39" p2="41" q="0" sig="1"/>
				<Exception eps="0" p1="40" p2="41" q="0" sig="1"/>
				<Exception eps="0" p1="42" p2="43" q="0" sig="1"/>
				<Exception eps="0" p1="42" p2="44" q="0" sig="1"/>
				<Exception eps="0" p1="43" p2="44" q="0" sig="1"/>
			</Exceptions>
		</Force>
		<Force forceGroup="0" name="PeriodicTorsionForce" type="PeriodicTorsionForce" usesPeriodic="0" version="2">
			<Torsions>
				<Torsion k=".6508444444444444" p1="0" p2="4" p3="6" p4="7" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="0" p2="4" p3="6" p4="8" periodicity="3" phase="0"/>
				<Torsion k=".305432" p1="0" p2="4" p3="6" p4="9" periodicity="4" phase="0"/>
				<Torsion k=".602496" p1="0" p2="4" p3="6" p4="9" periodicity="3" phase="0"/>
				<Torsion k="1.0836560000000002" p1="0" p2="4" p3="6" p4="9" periodicity="2" phase="3.141592653589793"/>
				<Torsion k=".410032" p1="0" p2="4" p3="6" p4="9" periodicity="1" phase="0"/>
				<Torsion k=".6508444444444444" p1="1" p2="0" p3="4" p4="5" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="1" p2="0" p3="4" p4="6" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="1" p2="0" p3="4" p4="19" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="2" p2="0" p3="4" p4="5" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="2" p2="0" p3="4" p4="6" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="2" p2="0" p3="4" p4="19" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="3" p2="0" p3="4" p4="5" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="3" p2="0" p3="4" p4="6" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="3" p2="0" p3="4" p4="19" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="4" p2="6" p3="9" p4="10" periodicity="3" phase="0"/>
				<Torsion k=".748936" p1="4" p2="6" p3="9" p4="11" periodicity="4" phase="0"/>
				<Torsion k=".594128" p1="4" p2="6" p3="9" p4="11" periodicity="3" phase="0"/>
				<Torsion k=".112968" p1="4" p2="6" p3="9" p4="11" periodicity="2" phase="3.141592653589793"/>
				<Torsion k="1.585736" p1="4" p2="6" p3="9" p4="11" periodicity="1" phase="0"/>
				<Torsion k=".748936" p1="4" p2="6" p3="9" p4="15" periodicity="4" phase="0"/>
				<Torsion k=".594128" p1="4" p2="6" p3="9" p4="15" periodicity="3" phase="0"/>
				<Torsion k=".112968" p1="4" p2="6" p3="9" p4="15" periodicity="2" phase="3.141592653589793"/>
				<Torsion k="1.585736" p1="4" p2="6" p3="9" p4="15" periodicity="1" phase="0"/>
				<Torsion k=".6508444444444444" p1="5" p2="4" p3="6" p4="7" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="5" p2="4" p3="6" p4="8" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="5" p2="4" p3="6" p4="9" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="6" p2="9" p3="11" p4="12" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="6" p2="9" p3="11" p4="13" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="6" p2="9" p3="11" p4="14" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="6" p2="9" p3="15" p4="16" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="6" p2="9" p3="15" p4="17" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="6" p2="9" p3="15" p4="18" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="7" p2="6" p3="4" p4="19" periodicity="3" phase="0"/>
				<Torsion k=".6276" p1="7" p2="6" p3="9" p4="10" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="7" p2="6" p3="9" p4="11" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="7" p2="6" p3="9" p4="15" periodicity="3" phase="0"/>
				<Torsion k=".6508444444444444" p1="8" p2="6" p3="4" p4="19" periodicity="3" phase="0"/>
				<Torsion k=".6276" p1="8" p2="6" p3="9" p4="10" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="8" p2="6" p3="9" p4="11" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="8" p2="6" p3="9" p4="15" periodicity="3" phase="0"/>
				<Torsion k=".79496" p1="9" p2="6" p3="4" p4="19" periodicity="4" phase="0"/>
				<Torsion k=".602496" p1="9" p2="6" p3="4" p4="19" periodicity="3" phase="0"/>
				<Torsion k="2.59408" p1="9" p2="6" p3="4" p4="19" periodicity="2" phase="3.141592653589793"/>
				<Torsion k="2.953904" p1="9" p2="6" p3="4" p4="19" periodicity="1" phase="0"/>
				<Torsion k=".6276" p1="10" p2="9" p3="11" p4="12" periodicity="3" phase="0"/>
				<Torsion k=".6276" p1="10" p2="9" p3="11" p4="13" periodicity="3" phase="0"/>
				<Torsion k=".6276" p1="10" p2="9" p3="11" p4="14" periodicity="3" phase="0"/>
				<Torsion k=".6276" p1="10" p2="9" p3="15" p4="16" periodicity="3" phase="0"/>
				<Torsion k=".6276" p1="10" p2="9" p3="15" p4="17" periodicity="3" phase="0"/>
				<Torsion k=".6276" p1="10" p2="9" p3="15" p4="18" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="11" p2="9" p3="15" p4="16" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="11" p2="9" p3="15" p4="17" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="11" p2="9" p3="15" p4="18" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="12" p2="11" p3="9" p4="15" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="13" p2="11" p3="9" p4="15" periodicity="3" phase="0"/>
				<Torsion k=".66944" p1="14" p2="11" p3="9" p4="15" periodicity="3" phase="0"/>
			</Torsions>
		</Force>
		<Force forceGroup="0" frequency="1" name="CMMotionRemover" type="CMMotionRemover" version="1"/>
		<Force forceGroup="0" name="HarmonicAngleForce" type="HarmonicAngleForce" usesPeriodic="0" version="2">
			<Angles>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="0" p2="4" p3="5"/>
				<Angle a="1.9408061282176945" k="669.44" p1="0" p2="4" p3="6"/>
				<Angle a="1.9408061282176945" k="669.44" p1="0" p2="4" p3="19"/>
				<Angle a="1.911135530933791" k="292.88" p1="1" p2="0" p3="2"/>
				<Angle a="1.911135530933791" k="292.88" p1="1" p2="0" p3="3"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="1" p2="0" p3="4"/>
				<Angle a="1.911135530933791" k="292.88" p1="2" p2="0" p3="3"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="2" p2="0" p3="4"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="3" p2="0" p3="4"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="4" p2="6" p3="7"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="4" p2="6" p3="8"/>
				<Angle a="1.911135530933791" k="334.72" p1="4" p2="6" p3="9"/>
				<Angle a="2.101376419401173" k="669.44" p1="4" p2="19" p3="20"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="5" p2="4" p3="6"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="5" p2="4" p3="19"/>
				<Angle a="1.9390607989657" k="527.184" p1="6" p2="4" p3="19"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="6" p2="9" p3="10"/>
				<Angle a="1.911135530933791" k="334.72" p1="6" p2="9" p3="11"/>
				<Angle a="1.911135530933791" k="334.72" p1="6" p2="9" p3="15"/>
				<Angle a="1.911135530933791" k="292.88" p1="7" p2="6" p3="8"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="7" p2="6" p3="9"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="8" p2="6" p3="9"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="9" p2="11" p3="12"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="9" p2="11" p3="13"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="9" p2="11" p3="14"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="9" p2="15" p3="16"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="9" p2="15" p3="17"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="9" p2="15" p3="18"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="10" p2="9" p3="11"/>
				<Angle a="1.911135530933791" k="418.40000000000003" p1="10" p2="9" p3="15"/>
				<Angle a="1.911135530933791" k="334.72" p1="11" p2="9" p3="15"/>
				<Angle a="1.911135530933791" k="292.88" p1="12" p2="11" p3="13"/>
				<Angle a="1.911135530933791" k="292.88" p1="12" p2="11" p3="14"/>
				<Angle a="1.911135530933791" k="292.88" p1="13" p2="11" p3="14"/>
				<Angle a="1.911135530933791" k="292.88" p1="16" p2="15" p3="17"/>
				<Angle a="1.911135530933791" k="292.88" p1="16" p2="15" p3="18"/>
				<Angle a="1.911135530933791" k="292.88" p1="17" p2="15" p3="18"/>
			</Angles>
		</Force>
	</Forces>
</System>
