# A description says what is allowed, and is quoted in the error for a bad value.
# "x-unit" lists the units that may follow a number. "x-twist" marks a twist angle, and
# "x-frequency" one in GHz, which may be given in another unit. "x-also" lists other spellings.
# docs/config.md explains each key.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
$defs:
  angles: &angles
    type: array
    description: a list of angles in degrees, such as [1.12, 2.28]
    items:
      type: number
      minimum: -60
      maximum: 60
      x-twist: true
      x-unit: ["°", "º", "˚", degrees, degree, deg]
      description: an angle in degrees, from -60 to 60
  names: &names
    type: array
    minItems: 1
    description: a list of one or more names of files in potentials/
    items: {type: string, description: the name of a file in potentials/}
  substrates: &substrates
    <<: *names
    description: a list of one or more names of files in substrates/
    items: &substrate {type: string, description: the name of a file in substrates/}
  stacks: &stacks
    type: array
    minItems: 1
    description: a list of one or more stacks, such as [graphene, mirror_trilayer]
    # Keys and values are checked against stack.schema.yaml when the stack is loaded.
    items: {type: [string, object], description: "a stack's name, or its keys and values"}
  bond: &bond
    minimum: 1.3
    maximum: 1.55
    x-unit: [Å, A, angstrom]
    description: a length from 1.3 to 1.55 Å
properties:
  twist_angles: {<<: *angles, minItems: 1, default: [1.12, 1.61, 2.28, 3.48]}
  potentials: {<<: *names, type: [array, "null"], default: null}
  substrates: {<<: *substrates, type: [array, "null"], default: null}
  stacks: {<<: *stacks, default: [graphene]}
  pressures:
    type: array
    default: []
    description: a list of pressures in GPa, such as [0, 0.5]
    items: {type: number, minimum: 0, maximum: 10, x-unit: [GPa], description: a pressure from 0 to 10 GPa}
  results:
    type: string
    pattern: '^[^{}<>\x00-\x1f]+$'
    default: results
    description: a folder whose name has none of { } < and >, which Snakemake takes for variables
  max_atoms: {type: integer, minimum: 28, default: 2000000, description: a whole number from 28 up}
  frequency_unit:
    enum: [auto, GHz, THz, cm-1, meV]
    default: auto
    x-also: {cm_1: cm-1, cm⁻¹: cm-1, cm^_1: cm-1, 1/cm: cm-1, cm: cm-1}
  validation: {type: boolean, default: false, description: true or false}
  hnn_parameters:
    type: [string, "null"]
    default: null
    description: a folder that holds ANN.params and LJ.params
  relax:
    type: object
    additionalProperties: false
    default: {}
    description: "keys and values, such as {method: fire_cg}"
    properties:
      method: {enum: [preconditioned, fire_cg], default: preconditioned}
      bond_length:
        {<<: *bond, type: [number, "null"], maximum: 2.3, default: null, description: a length from 1.3 to 2.3 Å}
      force_tolerance:
        {type: number, exclusiveMinimum: 0, default: 1.0e-8, description: a positive force in eV/Å}
      pressure_tolerance:
        {type: number, minimum: 1.0e-11, default: 1.0e-8, description: an energy in eV from 1e-11 up}
      ground_state: {type: boolean, default: true, description: true or false}
      cores: {type: [integer, "null"], minimum: 1, default: null, description: a whole number from 1 up}
      max_evaluations:
        {type: [integer, "null"], minimum: 1, default: null, description: a whole number from 1 up}
  projection:
    type: object
    additionalProperties: false
    default: {}
    description: "keys and values, such as {up_to_family: 13}"
    properties:
      up_to_family:
        {type: integer, minimum: 0, maximum: 1000, default: 0, description: a whole number from 0 to 1000}
      extra_families:
        type: array
        default: []
        description: a list of families, such as [L3, T7, Z9]
        items: {type: string, description: "a family, such as L3, T7a or Z9"}
  basis:
    type: object
    additionalProperties: false
    default: {}
    description: "keys and values, such as {bond_length: 1.42}"
    properties:
      bond_length: {<<: *bond, type: number, default: 1.42}
      elastic:
        type: [object, "null"]
        default: null
        additionalProperties: false
        required: [youngs_modulus, poisson_ratio, bending_rigidity]
        description: the keys youngs_modulus, poisson_ratio and bending_rigidity
        properties:
          youngs_modulus: {type: number, exclusiveMinimum: 0, description: a positive modulus in GPa}
          poisson_ratio:
            {type: number, exclusiveMinimum: -1, exclusiveMaximum: 1, description: a number between -1 and 1}
          bending_rigidity: {type: number, exclusiveMinimum: 0, description: a positive energy in eV}
  experiments:
    type: array
    default: []
    description: a list of images and tables of ratios
    items:
      # The other keys are the options of a fit, which sweep/user_files.py checks.
      type: [string, object]
      required: [file]
      description: "a file, or keys and values such as {file: a.dm4, label: first}"
      properties:
        file: &file {type: string, description: a file's path}
        label: &label {type: string, description: text for legends}
  maps:
    type: array
    default: []
    description: a list of maps in real space
    items:
      # The other keys are the options of `moireplate measure`, which sweep/user_files.py checks.
      type: [string, object]
      required: [file]
      description: "a file, or keys and values such as {file: a.txt, size: 100}"
      properties:
        file: *file
        label: *label
  structures:
    type: array
    default: []
    description: a list of files with relaxed bilayers
    items:
      type: [string, object]
      additionalProperties: false
      required: [file]
      description: "a file, or keys and values such as {file: POSCAR, label: mine}"
      properties:
        file: *file
        label: *label
        frame: {type: integer, description: a whole number}
        materials:
          type: array
          minItems: 1
          description: one material's name, or a list of the layers' materials from the bottom up
          items: {type: string, description: a material's name}
        potential: {type: string, description: the name of a file in potentials/}
        substrate: *substrate
        phonons: {type: boolean, description: true or false}
  phonons:
    type: object
    additionalProperties: false
    default: {}
    description: "keys and values, such as {twist_angles: [2.28]}"
    properties:
      twist_angles: {<<: *angles, type: [array, "null"], default: null}
      potentials: {<<: *names, type: [array, "null"], default: null}
      substrates: {<<: *substrates, type: [array, "null"], default: null}
      stacks: {<<: *stacks, type: [array, "null"], default: null}
      method: {enum: [patches, whole_cell], default: patches}
      step:
        {type: number, minimum: 1.0e-8, maximum: 0.01, default: 1.0e-6, description: a length from 1e-8 to 0.01 Å}
      cores: {type: [integer, "null"], minimum: 1, default: null, description: a whole number from 1 up}
      rows_per_chunk: {type: integer, minimum: 1, default: 1000, description: a whole number from 1 up}
      modes:
        type: [integer, string, "null"]
        minimum: 1
        pattern: ^all$
        default: null
        description: a whole number from 1 up, or all
      max_frequency:
        type: [number, "null"]
        exclusiveMinimum: 0
        x-frequency: true
        default: null
        description: a positive frequency in GHz
      path:
        type: array
        default: [G, M, K, G]
        description: a list of points, such as [G, M, K, G]
        items:
          type: [string, array]
          minItems: 2
          maxItems: 2
          description: a name, or two numbers in units of G(1,0) and G(0,1)
          items: {type: number, description: a number}
      path_points:
        {type: integer, minimum: 2, maximum: 10000, default: 60, description: a whole number from 2 to 10000}
      dos_mesh: {type: integer, minimum: 1, maximum: 200, default: 18, description: a whole number from 1 to 200}
      dos_width:
        {type: [number, "null"], minimum: 0.01, x-frequency: true, default: null, description: a frequency from 0.01 GHz up}
  continuum:
    type: object
    default: {}
    additionalProperties: false
    description: "keys and values, such as {tolerance: 0.0005}"
    properties:
      tolerance: {type: [number, "null"], default: null, minimum: 1.0e-6, maximum: 1, x-unit: [Å], description: a length from 1e-6 to 1 Å}
  electrons:
    # The other keys are the options of `moireplate electrons`, which sweep/study.py checks.
    type: object
    default: {}
    description: "keys and values, such as {model: letb}"
    properties:
      twist_angles: {<<: *angles, type: [array, "null"], default: null}
  spectra:
    type: object
    additionalProperties: false
    default: {}
    description: "keys and values, such as {width: 2 cm-1}"
    properties:
      width: &width
        {type: number, minimum: 14.9, maximum: 3000, x-frequency: true, default: 29.9792458, description: "a width from 0.5 cm-1 to 100 cm-1, which is 15 to 3000 GHz"}
      broad_width: {<<: *width, default: 449.688687}
      temperature:
        {type: number, exclusiveMinimum: 0, maximum: 5000, x-unit: [K], default: 300, description: a temperature above 0 and up to 5000 K}
      samples:
        {type: integer, minimum: 0, maximum: 10000, not: {enum: [1, 2, 3]}, default: 16, description: "a whole number from 4 to 10000, or 0 for none"}
      unfolded_points:
        {type: integer, minimum: 0, maximum: 1000, not: {enum: [1, 2, 3]}, default: 24, description: "a whole number from 4 to 1000, or 0 for none"}
