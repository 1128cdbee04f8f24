<manifest version="2.0" type="device" target-level="5">
    <hal format="hidl">
        <name>test.foo</name>
        <transport>hwbinder</transport>
        <version>1.1</version>
        <interface>
            <name>IFoo</name>
            <instance>slot/1</instance>
            <instance>default</instance>
        </interface>
    </hal>
    <hal>
        <name>test.bar</name>
        <transport arch="32+64">passthrough</transport>
        <fqname>@2.0::IBar/default</fqname>
    </hal>
</manifest>
