<?xml version="1.0" encoding="utf-8"?>
<!-- Written by `wetgas generate nodeset`. -->
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris>
    <Uri>urn:wetgas:model</Uri>
  </NamespaceUris>
  <Models>
    <Model ModelUri="urn:wetgas:model" Version="1.0.0" PublicationDate="2026-12-21T00:00:00Z">
      <RequiredModel ModelUri="http://opcfoundation.org/UA/" Version="1.04" PublicationDate="2017-11-22T00:00:00Z"/>
    </Model>
  </Models>
  <Aliases/>
  <UAObjectType NodeId="ns=1;i=1100" BrowseName="1:FlagEventType">
    <DisplayName>FlagEventType</DisplayName>
    <Description>A meter's flag was raised or cleared. The message starts with the flag's name</Description>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=2041</Reference>
    </References>
  </UAObjectType>
  <UAObjectType NodeId="ns=1;i=1000" BrowseName="1:WetGasMeterType">
    <DisplayName>WetGasMeterType</DisplayName>
    <Description>A DP meter, corrected for wet gas</Description>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=58</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2000</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2010</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2020</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2030</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2040</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2050</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2060</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2070</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2080</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2090</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2100</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2110</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2120</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2130</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2140</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2150</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2160</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2170</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2180</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2190</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2200</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2210</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2220</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2230</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2240</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2250</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2260</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2270</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2280</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2290</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2300</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2310</Reference>
      <Reference ReferenceType="i=47">ns=1;i=2320</Reference>
      <Reference ReferenceType="i=47">ns=1;i=5000</Reference>
      <Reference ReferenceType="i=47">ns=1;i=5010</Reference>
      <Reference ReferenceType="i=47">ns=1;i=5020</Reference>
      <Reference ReferenceType="i=47">ns=1;i=5030</Reference>
      <Reference ReferenceType="i=47">ns=1;i=5040</Reference>
      <Reference ReferenceType="i=47">ns=1;i=5050</Reference>
      <Reference ReferenceType="i=47">ns=1;i=5060</Reference>
      <Reference ReferenceType="i=47">ns=1;i=5070</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=41">ns=1;i=1100</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=2000" BrowseName="1:GasMassFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasMassFlow</DisplayName>
    <Description>Corrected gas mass flow</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2001</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2002</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2010" BrowseName="1:LiquidMassFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>LiquidMassFlow</DisplayName>
    <Description>Liquid mass flow</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2011</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2012</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2020" BrowseName="1:TotalMassFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>TotalMassFlow</DisplayName>
    <Description>Gas and liquid mass flow</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2021</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2022</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2030" BrowseName="1:ApparentGasMassFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>ApparentGasMassFlow</DisplayName>
    <Description>Gas mass flow from the dry equation alone</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2031</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2032</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2040" BrowseName="1:GasStandardFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasStandardFlow</DisplayName>
    <Description>Corrected gas flow at base conditions</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2041</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2042</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2050" BrowseName="1:GasVolumeFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasVolumeFlow</DisplayName>
    <Description>Corrected gas flow at line conditions</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2051</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2052</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2060" BrowseName="1:LiquidVolumeFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>LiquidVolumeFlow</DisplayName>
    <Description>Liquid flow at line conditions</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2061</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2062</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2070" BrowseName="1:GasDensity" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasDensity</DisplayName>
    <Description>Gas density at the upstream tap</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2071</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2072</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2080" BrowseName="1:OverReading" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>OverReading</DisplayName>
    <Description>The over-reading φ</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2081</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2082</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2090" BrowseName="1:LockhartMartinelli" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>LockhartMartinelli</DisplayName>
    <Description>The liquid loading X</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2091</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2092</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2100" BrowseName="1:GasVolumeFraction" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasVolumeFraction</DisplayName>
    <Description>The gas's share of the volume flow</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2101</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2102</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2110" BrowseName="1:GasFroude" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasFroude</DisplayName>
    <Description>Gas densiometric Froude number</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2111</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2112</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2120" BrowseName="1:DensityRatio" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>DensityRatio</DisplayName>
    <Description>Gas density over liquid density</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2121</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2122</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2130" BrowseName="1:DischargeCoefficient" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>DischargeCoefficient</DisplayName>
    <Description>The discharge coefficient as used</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2131</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2132</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2140" BrowseName="1:Expansibility" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>Expansibility</DisplayName>
    <Description>The expansibility ε</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2141</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2142</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2150" BrowseName="1:Reynolds" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>Reynolds</DisplayName>
    <Description>Pipe Reynolds number</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2151</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2152</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2160" BrowseName="1:PressureLossRatio" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>PressureLossRatio</DisplayName>
    <Description>Permanent loss over DP at the third tap, averaged</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2161</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2162</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2170" BrowseName="1:PressureLossRatio6d" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>PressureLossRatio6d</DisplayName>
    <Description>The same at 6 D; none for a distant tap that is not relocated</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2171</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2172</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2180" BrowseName="1:Uncertainty" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>Uncertainty</DisplayName>
    <Description>Expanded uncertainty of the gas mass flow, k = 2</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2181</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2182</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2190" BrowseName="1:GasMassTotal" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasMassTotal</DisplayName>
    <Description>Total corrected gas mass</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2191</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2192</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2200" BrowseName="1:LiquidMassTotal" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>LiquidMassTotal</DisplayName>
    <Description>Total liquid mass</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2201</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2202</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2210" BrowseName="1:GasStandardTotal" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasStandardTotal</DisplayName>
    <Description>Total corrected gas volume at base conditions</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2211</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2212</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2220" BrowseName="1:Quality" ParentNodeId="ns=1;i=1000" DataType="i=12" AccessLevel="1">
    <DisplayName>Quality</DisplayName>
    <Description>good, uncertain or bad</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=63</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2230" BrowseName="1:Flags" ParentNodeId="ns=1;i=1000" DataType="i=12" AccessLevel="1">
    <DisplayName>Flags</DisplayName>
    <Description>Why, as names joined by |</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=63</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2240" BrowseName="1:Health" ParentNodeId="ns=1;i=1000" DataType="i=6" AccessLevel="1">
    <DisplayName>Health</DisplayName>
    <Description>NAMUR NE 107: 0 normal, 1 failure, 2 function check, 3 out of specification, 4 maintenance required</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=63</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2250" BrowseName="1:LiquidUncertainty" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>LiquidUncertainty</DisplayName>
    <Description>Expanded uncertainty of the liquid mass flow, k = 2</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2251</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2252</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2260" BrowseName="1:CondensateMassFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>CondensateMassFlow</DisplayName>
    <Description>Condensate mass flow; none while the water cut is unknown</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2261</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2262</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2270" BrowseName="1:WaterMassFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>WaterMassFlow</DisplayName>
    <Description>Water mass flow; none while the water cut is unknown</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2271</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2272</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2280" BrowseName="1:CondensateMassTotal" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>CondensateMassTotal</DisplayName>
    <Description>Total condensate mass</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2281</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2282</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2290" BrowseName="1:WaterMassTotal" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>WaterMassTotal</DisplayName>
    <Description>Total water mass</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2291</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2292</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2300" BrowseName="1:HeatingValue" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>HeatingValue</DisplayName>
    <Description>Gross heating value, by volume at base conditions</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2301</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2302</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2310" BrowseName="1:GasEnergyFlow" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasEnergyFlow</DisplayName>
    <Description>Corrected gas flow as energy; none without a heating value</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2311</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2312</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2320" BrowseName="1:GasEnergyTotal" ParentNodeId="ns=1;i=1000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasEnergyTotal</DisplayName>
    <Description>Total corrected gas energy</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=2368</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2321</Reference>
      <Reference ReferenceType="i=46">ns=1;i=2322</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAMethod NodeId="ns=1;i=5000" BrowseName="1:EnterWellTest" ParentNodeId="ns=1;i=1000">
    <DisplayName>EnterWellTest</DisplayName>
    <Description>Use a separator test from now on</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=46">ns=1;i=5001</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAMethod>
  <UAMethod NodeId="ns=1;i=5010" BrowseName="1:HoldInputs" ParentNodeId="ns=1;i=1000">
    <DisplayName>HoldInputs</DisplayName>
    <Description>Freeze the inputs while a transmitter is calibrated</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=46">ns=1;i=5011</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAMethod>
  <UAMethod NodeId="ns=1;i=5020" BrowseName="1:ReleaseInputs" ParentNodeId="ns=1;i=1000">
    <DisplayName>ReleaseInputs</DisplayName>
    <Description>End a hold</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAMethod>
  <UAMethod NodeId="ns=1;i=5030" BrowseName="1:TakeDryBaseline" ParentNodeId="ns=1;i=1000">
    <DisplayName>TakeDryBaseline</DisplayName>
    <Description>Take the present pressure loss ratio as that of dry gas; the flow must be steady</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=46">ns=1;i=5032</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAMethod>
  <UAMethod NodeId="ns=1;i=5040" BrowseName="1:ResetTotals" ParentNodeId="ns=1;i=1000">
    <DisplayName>ResetTotals</DisplayName>
    <Description>Set the totals to zero</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAMethod>
  <UAMethod NodeId="ns=1;i=5050" BrowseName="1:AddWellTest" ParentNodeId="ns=1;i=1000">
    <DisplayName>AddWellTest</DisplayName>
    <Description>Store a separator test. Each rate is a number and a unit, such as 5000 kg/h</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=46">ns=1;i=5051</Reference>
      <Reference ReferenceType="i=46">ns=1;i=5052</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAMethod>
  <UAMethod NodeId="ns=1;i=5060" BrowseName="1:RejectWellTest" ParentNodeId="ns=1;i=1000">
    <DisplayName>RejectWellTest</DisplayName>
    <Description>Stop using a stored test</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=46">ns=1;i=5061</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAMethod>
  <UAMethod NodeId="ns=1;i=5070" BrowseName="1:ConfirmWellTest" ParentNodeId="ns=1;i=1000">
    <DisplayName>ConfirmWellTest</DisplayName>
    <Description>Use a stored test that is suspect or was rejected</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=46">ns=1;i=5071</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAMethod>
  <UAObject NodeId="ns=1;i=6000" BrowseName="1:Hourly" ParentNodeId="ns=1;i=1000">
    <DisplayName>Hourly</DisplayName>
    <Description>The latest revision of the latest closed record, dated at its start</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=58</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6010</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6020</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6030</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6040</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6050</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6060</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6070</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6080</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6090</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6100</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6110</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6120</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6130</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6140</Reference>
      <Reference ReferenceType="i=47">ns=1;i=6150</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=7000" BrowseName="1:Daily" ParentNodeId="ns=1;i=1000">
    <DisplayName>Daily</DisplayName>
    <Description>The latest revision of the latest closed record, dated at its start</Description>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=1000</Reference>
      <Reference ReferenceType="i=40">i=58</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7010</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7020</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7030</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7040</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7050</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7060</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7070</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7080</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7090</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7100</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7110</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7120</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7130</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7140</Reference>
      <Reference ReferenceType="i=47">ns=1;i=7150</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;i=2001" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2000" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2000</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2002" BrowseName="EURange" ParentNodeId="ns=1;i=2000" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2000</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2011" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2010" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2010</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2012" BrowseName="EURange" ParentNodeId="ns=1;i=2010" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2010</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2021" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2020" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2020</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2022" BrowseName="EURange" ParentNodeId="ns=1;i=2020" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2020</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2031" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2030" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2030</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2032" BrowseName="EURange" ParentNodeId="ns=1;i=2030" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2030</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2041" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2040" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2040</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2042" BrowseName="EURange" ParentNodeId="ns=1;i=2040" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2040</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2051" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2050" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2050</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2052" BrowseName="EURange" ParentNodeId="ns=1;i=2050" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2050</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2061" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2060" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2060</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2062" BrowseName="EURange" ParentNodeId="ns=1;i=2060" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2060</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2071" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2070" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2070</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2072" BrowseName="EURange" ParentNodeId="ns=1;i=2070" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2070</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2081" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2080" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2080</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2082" BrowseName="EURange" ParentNodeId="ns=1;i=2080" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2080</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2091" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2090" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2090</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2092" BrowseName="EURange" ParentNodeId="ns=1;i=2090" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2090</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2101" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2100" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2100</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2102" BrowseName="EURange" ParentNodeId="ns=1;i=2100" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2100</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2111" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2110" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2110</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2112" BrowseName="EURange" ParentNodeId="ns=1;i=2110" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2110</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2121" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2120" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2120</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2122" BrowseName="EURange" ParentNodeId="ns=1;i=2120" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2120</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2131" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2130" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2130</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2132" BrowseName="EURange" ParentNodeId="ns=1;i=2130" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2130</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2141" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2140" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2140</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2142" BrowseName="EURange" ParentNodeId="ns=1;i=2140" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2140</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2151" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2150" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2150</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2152" BrowseName="EURange" ParentNodeId="ns=1;i=2150" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2150</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2161" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2160" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2160</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2162" BrowseName="EURange" ParentNodeId="ns=1;i=2160" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2160</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2171" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2170" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2170</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2172" BrowseName="EURange" ParentNodeId="ns=1;i=2170" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2170</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2181" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2180" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2180</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2182" BrowseName="EURange" ParentNodeId="ns=1;i=2180" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2180</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2191" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2190" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2190</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2192" BrowseName="EURange" ParentNodeId="ns=1;i=2190" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2190</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2201" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2200" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2200</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2202" BrowseName="EURange" ParentNodeId="ns=1;i=2200" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2200</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2211" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2210" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2210</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2212" BrowseName="EURange" ParentNodeId="ns=1;i=2210" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2210</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2251" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2250" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2250</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2252" BrowseName="EURange" ParentNodeId="ns=1;i=2250" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2250</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2261" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2260" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2260</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2262" BrowseName="EURange" ParentNodeId="ns=1;i=2260" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2260</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2271" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2270" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2270</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2272" BrowseName="EURange" ParentNodeId="ns=1;i=2270" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2270</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2281" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2280" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2280</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2282" BrowseName="EURange" ParentNodeId="ns=1;i=2280" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2280</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2291" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2290" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2290</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2292" BrowseName="EURange" ParentNodeId="ns=1;i=2290" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2290</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2301" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2300" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2300</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2302" BrowseName="EURange" ParentNodeId="ns=1;i=2300" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2300</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2311" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2310" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2310</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2312" BrowseName="EURange" ParentNodeId="ns=1;i=2310" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2310</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2321" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=2320" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2320</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=2322" BrowseName="EURange" ParentNodeId="ns=1;i=2320" DataType="i=884" AccessLevel="1">
    <DisplayName>EURange</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=2320</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=5001" BrowseName="InputArguments" ParentNodeId="ns=1;i=5000" DataType="i=296" AccessLevel="1" ValueRank="1" ArrayDimensions="0">
    <DisplayName>InputArguments</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=5000</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
    <Value>
      <ListOfExtensionObject xmlns="http://opcfoundation.org/UA/2008/02/Types.xsd">
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>GasMassFlow</Name><DataType><Identifier>i=11</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>In the unit of the GasMassFlow output</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>LiquidMassFlow</Name><DataType><Identifier>i=11</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>In the same unit</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>Date</Name><DataType><Identifier>i=13</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>When the test was made</Text></Description></Argument></Body>
        </ExtensionObject>
      </ListOfExtensionObject>
    </Value>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=5011" BrowseName="InputArguments" ParentNodeId="ns=1;i=5010" DataType="i=296" AccessLevel="1" ValueRank="1" ArrayDimensions="0">
    <DisplayName>InputArguments</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=5010</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
    <Value>
      <ListOfExtensionObject xmlns="http://opcfoundation.org/UA/2008/02/Types.xsd">
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>Seconds</Name><DataType><Identifier>i=11</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>The hold ends by itself after 1 to 28800 s</Text></Description></Argument></Body>
        </ExtensionObject>
      </ListOfExtensionObject>
    </Value>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=5032" BrowseName="OutputArguments" ParentNodeId="ns=1;i=5030" DataType="i=296" AccessLevel="1" ValueRank="1" ArrayDimensions="0">
    <DisplayName>OutputArguments</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=5030</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
    <Value>
      <ListOfExtensionObject xmlns="http://opcfoundation.org/UA/2008/02/Types.xsd">
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>DryPlr</Name><DataType><Identifier>i=11</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>The new baseline</Text></Description></Argument></Body>
        </ExtensionObject>
      </ListOfExtensionObject>
    </Value>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=5051" BrowseName="InputArguments" ParentNodeId="ns=1;i=5050" DataType="i=296" AccessLevel="1" ValueRank="1" ArrayDimensions="0">
    <DisplayName>InputArguments</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=5050</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
    <Value>
      <ListOfExtensionObject xmlns="http://opcfoundation.org/UA/2008/02/Types.xsd">
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>Start</Name><DataType><Identifier>i=13</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>The test's first moment</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>End</Name><DataType><Identifier>i=13</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>The first moment after it</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>GasFlow</Name><DataType><Identifier>i=12</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>A mass or a standard volume</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>LiquidFlow</Name><DataType><Identifier>i=12</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>A mass or a volume; empty if the next two are given</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>CondensateFlow</Name><DataType><Identifier>i=12</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>Or empty</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>WaterFlow</Name><DataType><Identifier>i=12</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>Or empty</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>GasUncertainty</Name><DataType><Identifier>i=12</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>Empty for 2 %</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>LiquidUncertainty</Name><DataType><Identifier>i=12</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>Empty for 6 %</Text></Description></Argument></Body>
        </ExtensionObject>
      </ListOfExtensionObject>
    </Value>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=5052" BrowseName="OutputArguments" ParentNodeId="ns=1;i=5050" DataType="i=296" AccessLevel="1" ValueRank="1" ArrayDimensions="0">
    <DisplayName>OutputArguments</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=5050</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
    <Value>
      <ListOfExtensionObject xmlns="http://opcfoundation.org/UA/2008/02/Types.xsd">
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>Id</Name><DataType><Identifier>i=8</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>The test's id</Text></Description></Argument></Body>
        </ExtensionObject>
      </ListOfExtensionObject>
    </Value>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=5061" BrowseName="InputArguments" ParentNodeId="ns=1;i=5060" DataType="i=296" AccessLevel="1" ValueRank="1" ArrayDimensions="0">
    <DisplayName>InputArguments</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=5060</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
    <Value>
      <ListOfExtensionObject xmlns="http://opcfoundation.org/UA/2008/02/Types.xsd">
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>Id</Name><DataType><Identifier>i=8</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>The test's id</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>Reason</Name><DataType><Identifier>i=12</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>For the audit log</Text></Description></Argument></Body>
        </ExtensionObject>
      </ListOfExtensionObject>
    </Value>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=5071" BrowseName="InputArguments" ParentNodeId="ns=1;i=5070" DataType="i=296" AccessLevel="1" ValueRank="1" ArrayDimensions="0">
    <DisplayName>InputArguments</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=5070</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
    <Value>
      <ListOfExtensionObject xmlns="http://opcfoundation.org/UA/2008/02/Types.xsd">
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>Id</Name><DataType><Identifier>i=8</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>The test's id</Text></Description></Argument></Body>
        </ExtensionObject>
        <ExtensionObject>
          <TypeId><Identifier>i=297</Identifier></TypeId>
          <Body><Argument><Name>Reason</Name><DataType><Identifier>i=12</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/><Description><Text>For the audit log</Text></Description></Argument></Body>
        </ExtensionObject>
      </ListOfExtensionObject>
    </Value>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6010" BrowseName="1:Revision" ParentNodeId="ns=1;i=6000" DataType="i=7" AccessLevel="1">
    <DisplayName>Revision</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=63</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6020" BrowseName="1:GasMass" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6021</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6030" BrowseName="1:GasStandardVolume" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasStandardVolume</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6031</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6040" BrowseName="1:GasEnergy" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasEnergy</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6041</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6050" BrowseName="1:LiquidMass" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>LiquidMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6051</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6060" BrowseName="1:CondensateMass" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>CondensateMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6061</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6070" BrowseName="1:WaterMass" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>WaterMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6071</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6080" BrowseName="1:ApparentGasMass" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>ApparentGasMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6081</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6090" BrowseName="1:ApparentGasStandardVolume" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>ApparentGasStandardVolume</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6091</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6100" BrowseName="1:GasUncertainty" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasUncertainty</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6101</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6110" BrowseName="1:LiquidUncertainty" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>LiquidUncertainty</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6111</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6120" BrowseName="1:FlowTime" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>FlowTime</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6121</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6130" BrowseName="1:GapTime" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>GapTime</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6131</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6140" BrowseName="1:FilledTime" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>FilledTime</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6141</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6150" BrowseName="1:EstimatedTime" ParentNodeId="ns=1;i=6000" DataType="i=11" AccessLevel="1">
    <DisplayName>EstimatedTime</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=6000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=6151</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7010" BrowseName="1:Revision" ParentNodeId="ns=1;i=7000" DataType="i=7" AccessLevel="1">
    <DisplayName>Revision</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=63</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7020" BrowseName="1:GasMass" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7021</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7030" BrowseName="1:GasStandardVolume" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasStandardVolume</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7031</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7040" BrowseName="1:GasEnergy" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasEnergy</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7041</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7050" BrowseName="1:LiquidMass" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>LiquidMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7051</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7060" BrowseName="1:CondensateMass" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>CondensateMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7061</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7070" BrowseName="1:WaterMass" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>WaterMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7071</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7080" BrowseName="1:ApparentGasMass" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>ApparentGasMass</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7081</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7090" BrowseName="1:ApparentGasStandardVolume" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>ApparentGasStandardVolume</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7091</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7100" BrowseName="1:GasUncertainty" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>GasUncertainty</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7101</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7110" BrowseName="1:LiquidUncertainty" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>LiquidUncertainty</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7111</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7120" BrowseName="1:FlowTime" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>FlowTime</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7121</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7130" BrowseName="1:GapTime" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>GapTime</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7131</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7140" BrowseName="1:FilledTime" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>FilledTime</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7141</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7150" BrowseName="1:EstimatedTime" ParentNodeId="ns=1;i=7000" DataType="i=11" AccessLevel="1">
    <DisplayName>EstimatedTime</DisplayName>
    <References>
      <Reference ReferenceType="i=47" IsForward="false">ns=1;i=7000</Reference>
      <Reference ReferenceType="i=40">i=17497</Reference>
      <Reference ReferenceType="i=46">ns=1;i=7151</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6021" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6020" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6020</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6031" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6030" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6030</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6041" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6040" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6040</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6051" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6050" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6050</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6061" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6060" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6060</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6071" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6070" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6070</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6081" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6080" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6080</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6091" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6090" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6090</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6101" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6100" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6100</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6111" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6110" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6110</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6121" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6120" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6120</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6131" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6130" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6130</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6141" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6140" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6140</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6151" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=6150" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=6150</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7021" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7020" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7020</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7031" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7030" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7030</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7041" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7040" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7040</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7051" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7050" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7050</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7061" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7060" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7060</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7071" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7070" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7070</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7081" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7080" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7080</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7091" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7090" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7090</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7101" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7100" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7100</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7111" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7110" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7110</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7121" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7120" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7120</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7131" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7130" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7130</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7141" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7140" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7140</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=7151" BrowseName="EngineeringUnits" ParentNodeId="ns=1;i=7150" DataType="i=887" AccessLevel="1">
    <DisplayName>EngineeringUnits</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;i=7150</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
      <Reference ReferenceType="i=37">i=78</Reference>
    </References>
  </UAVariable>
</UANodeSet>
