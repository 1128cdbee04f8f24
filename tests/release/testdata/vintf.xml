<?xml version="1.0" encoding="utf-8"?>
<!-- Déclarations -->
<manifest version="8.0" type="device">
    <hal format="aidl" updatable-via-apex="com.example.lights">
        <name>android.hardware.light</name>
        <version>2</version>
        <fqname>ILights/default</fqname>
        <interface>
            <name>ILights</name>
            <instance>back</instance>
        </interface>
    </hal>
    <hal format="aidl">
        <name>android.hardware.remote</name>
        <transport ip="192.0.2.1" port="5000">inet</transport>
        <fqname>IRemote/a/b</fqname>
    </hal>
    <hal format="hidl">
        <name>android.hardware.old</name>
        <transport>hwbinder</transport>
        <fqname>@1.0::IOld/default</fqname>
    </hal>
    <sepolicy><version>202404</version></sepolicy>
</manifest>
