<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
  <networkStructure>
    <nodes coordinatesType="geographical">
      <node id="São Paulo"><coordinates><x>-46.6</x><y>-23.5</y></coordinates></node>
      <node id="Rio"><coordinates><x>-43.2</x><y>-22.9</y></coordinates></node>
      <node id="Brasília"><coordinates><x>-47.9</x><y>-15.8</y></coordinates></node>
      <node id="Recife"><coordinates><x>-34.9</x><y>-8.1</y></coordinates></node>
    </nodes>
    <links>
      <link id="L78"><source>São Paulo</source><target>Rio</target></link>
      <link id="L79"><source>São Paulo</source><target>Brasília</target></link>
      <link id="L89"><source>Rio</source><target>Brasília</target></link>
      <link id="L912"><source>Brasília</source><target>Recife</target></link>
    </links>
  </networkStructure>
  <demands>
    <demand id="D1"><source>Rio</source><target>Recife</target></demand>
  </demands>
</network>
