<simulation verbosity='quiet'>
<output prefix='sim'>
  <properties stride='2' filename='out'>
    [ step, time{picosecond}, temperature{kelvin}, potential, kinetic_md{kelvin} ]
  </properties>
  <trajectory filename='vel' stride='4' format='xyz'> velocities </trajectory>
  <trajectory filename='pos' stride='4'> positions{angstrom} </trajectory>
</output>
<total_steps>16</total_steps> <prng><seed>1</seed></prng>
<ffdirect name='f'> <pes>harmonic</pes> <parameters>{k1: 0.001}</parameters> </ffdirect>
<system>
  <initialize nbeads='1'>
    <file mode='ase'>heavy.extxyz</file>  <velocities mode='thermal' units='kelvin'>300</velocities>
  </initialize>
  <forces><force forcefield='f'/></forces>
  <motion mode='dynamics'> 
    <dynamics mode='nvt'> <timestep units='femtosecond'>0.5</timestep>
      <thermostat mode='langevin'><tau units='femtosecond'>50</tau></thermostat>
    </dynamics>
  </motion>
  <ensemble><temperature units='kelvin'>300</temperature></ensemble>
</system>
</simulation>
