# A description says what is allowed, and is quoted in the error for a bad value.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [kind]
properties:
  kind: {enum: [potential]}
  label: {type: string, description: text for legends}
  pair_style: {type: string, minLength: 1, description: the words after LAMMPS's pair_style}
  pair_coeff:
    type: array
    minItems: 1
    description: a list with the words after each pair_coeff
    items: {type: string, description: the words after pair_coeff}
  evaluator: {enum: [hnn]}
  files:
    type: array
    default: []
    description: a list of the parameter files that pair_style and pair_coeff name
    items: {type: string, description: a file's name}
  packages:
    type: array
    default: []
    description: a list of LAMMPS packages
    items: {type: string, description: a LAMMPS package's name}
  bond_length: {type: number, minimum: 1.3, maximum: 1.55, description: a length from 1.3 to 1.55 Å}
  reach: {type: number, minimum: 3, maximum: 30, description: a length from 3 to 30 Å}
  elastic:
    type: object
    additionalProperties: false
    required: [youngs_modulus, poisson_ratio, bending_rigidity]
    description: the keys youngs_modulus, poisson_ratio and bending_rigidity
    properties:
      youngs_modulus: {type: number, exclusiveMinimum: 0, description: a positive modulus in GPa}
      poisson_ratio:
        {type: number, exclusiveMinimum: -1, exclusiveMaximum: 1, description: a number between -1 and 1}
      bending_rigidity: {type: number, exclusiveMinimum: 0, description: a positive energy in eV}
