id: variable_rodd_pluto_filter
label: RODD Pluto Filter
category: '[RODD]'
flags: [show_id, python]

value: ${ 'rodd.ftr' }

templates:
    imports: from gnuradio.rodd.panels import pluto as rodd_pluto
    var_make: self.${id} = ${id} = rodd_pluto.filter_file()

documentation: |-
    A variable to give to the PlutoSDR Source and Sink as their Filter, with Filter Configuration set to File.

    The filter that they load by themselves copies each own pulse into the slots beside it, where a loud echo
    then drowns weak neighbours. This one does not.

    With a file those blocks ignore a change of the sample rate, so use a RODD Checked Pluto URI too, which
    follows it.

file_format: 1
